"""Compares imported models with their own tools: `python scripts/compare_imports.py {xpp,sbml} FOLDER`.

xpp: every .ode file under FOLDER is run by the `xppaut` program and by vivaxdyn.
sbml: FOLDER holds time-course cases of the SBML Test Suite: CASE.xml, CASE-settings.txt and CASE-results.csv.
"""

import argparse
import logging
import re
import shutil
import subprocess
import sys
import tempfile
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import vivaxdyn as vd
from vivaxdyn.arrays import Floats

Verdict = tuple[str, str]

XPP_TOLERANCE = 1e-4
XPP_POINTS = 20


def compare_sbml(path: Path, model: vd.Model) -> Verdict:
    case = path.stem.partition("-sbml")[0]
    lines = path.with_name(f"{case}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    header, *rows = path.with_name(f"{case}-results.csv").read_text().strip().splitlines()
    results = np.array([row.split(",") for row in rows if row], dtype=float).T
    times = float(settings["start"]) + np.linspace(0, float(settings["duration"]), int(settings["steps"]) + 1)
    solution = vd.simulate(model, until=times[-1], points=times, rtol=1e-10, atol=1e-20)
    tree = ET.parse(path)
    for name, expected in list(zip(header.replace(" ", "").split(","), results, strict=True))[1:]:
        values = solution[name]
        if (species := tree.find(f".//{{*}}species[@id='{name}']")) is not None:
            place = species.attrib["compartment"]
            is_point = tree.find(f".//{{*}}compartment[@id='{place}'][@spatialDimensions='0']") is not None
            is_amount = is_point or species.get("hasOnlySubstanceUnits") in ("true", "1")
            wants_amount = name in settings["amount"].replace(" ", "").split(",")
            values = values * solution[place] ** (int(wants_amount) - int(is_amount))
        if not np.allclose(values, expected, float(settings["relative"]), float(settings["absolute"]), equal_nan=True):
            return "DIFFERS", name
    return "agrees", ""


def compare_xpp(path: Path, model: vd.Model) -> Verdict:
    """Every state and aux, over the file's own duration."""
    text = re.split(r"(?im)^\s*d(?:one)?\s*$", path.read_text(errors="replace"))[0]
    # `only` would hide columns, and `set` would start other runs.
    text = re.sub(r"(?im)^ *(only|set) (.*\\.*\n)*.*$", "", text)
    if not any(model.states.values()):
        # Zero is often an equilibrium, where any two readings agree.
        starts = {name: 0.01 * (1 + count % 7) for count, name in enumerate(model.states)}
        text += "".join(f"\ninit {name}={value}" for name, value in starts.items())
        model = model.with_values(starts)
    totals = re.findall(r"(?im)^@.*\btotal=([0-9.]+)", text)
    duration, names = float(totals[-1]) if totals else 20.0, columns(model, text)
    # Two solvers cannot follow a chaotic or unbounded solution for long, so the duration is halved until they can.
    for _ in range(20):
        if (ours := reproducible_solution(model, names, duration)) is not None:
            runs = []
            for theirs in run_xppaut(text, duration):
                runs.append(theirs[:, 1 : len(names) + 1])
                if (error := difference(ours, runs[-1])) < XPP_TOLERANCE:
                    return "agrees", f"to {error:.0e} until t = {duration:g}"
            if len(runs) > 1 and difference(*runs[-2:]) < XPP_TOLERANCE:
                return "DIFFERS", f"by {error:.0e} until t = {duration:g}"
        duration /= 2
    return "DIFFERS", "or one of the programs cannot solve it"


def columns(model: vd.Model, text: str) -> list[str]:
    """Our names for the columns of XPPAUT's output."""
    outputs = [re.sub(r"\W", "_", name).lower() for name in re.findall(r"(?im)^\s*aux\s+([^=\s\[]+)\s*=", text)]
    known = {name.lower(): name for name in (*model.parameters, *model.states, *model.definitions)}
    return [*model.states, *(known.get(f"{name}_aux") or known[name] for name in outputs)]


def reproducible_solution(model: vd.Model, names: list[str], duration: float) -> Floats | None:
    try:
        runs = [vd.simulate(model, duration, points=XPP_POINTS + 1, rtol=tol, atol=tol / 100) for tol in (1e-9, 1e-11)]
    except vd.ComputationError:
        return None
    rough, fine = (np.array([run[name] for name in names]).T for run in runs)
    return fine if difference(fine, rough) < XPP_TOLERANCE else None


def difference(ours: Floats, theirs: Floats) -> float:
    """Relative to each column's largest size."""
    return float(np.max(np.abs(theirs - ours) / (np.abs(ours).max(axis=0) + 1e-6)))


def run_xppaut(text: str, duration: float) -> Iterator[Floats]:
    """Its complete solutions: by CVODE where there is no delay, then by ever finer Runge-Kutta steps."""
    methods = [] if "delay(" in text.lower() else [("cvode,tol=1e-11,atol=1e-13", 1)]
    for method, steps in [*methods, *(("rungekutta", 10**power) for power in range(2, 6))]:
        options = f"@ meth={method},total={duration},dt={duration / XPP_POINTS / steps},nout={steps},trans=0,bound=1e30"
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.ode").write_text(f"{text}\n{options}\ndone\n")
            subprocess.run(
                ["xppaut", "model.ode", "-silent"], cwd=folder, capture_output=True, stdin=subprocess.DEVNULL
            )
            output = Path(folder, "output.dat")
            if output.exists() and len(rows := output.read_text().splitlines()) == XPP_POINTS + 1:
                yield np.loadtxt(rows)


def verdict(path: Path) -> Verdict:
    try:
        return (compare_xpp if path.suffix == ".ode" else compare_sbml)(path, vd.load(path))
    except vd.VivaxdynError as error:
        reason = str(error).removeprefix(str(path)).strip(",: ").partition("\n")[0]
        return "fails" if isinstance(error, vd.ComputationError) else "refused", reason


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=("xpp", "sbml"))
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    if arguments.kind == "xpp" and not shutil.which("xppaut"):
        parser.error("the xppaut program is not installed")
    logging.getLogger("vivaxdyn").setLevel(logging.ERROR)
    counts: Counter[str] = Counter()
    for path in sorted(arguments.folder.rglob("*.ode" if arguments.kind == "xpp" else "*.xml")):
        outcome, detail = verdict(path)
        counts[outcome] += 1
        print(f"{path.relative_to(arguments.folder)}: {outcome} {detail}", flush=True)
    print(f"{counts.total()} files: " + ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
    sys.exit(1 if counts["DIFFERS"] or not counts else 0)


if __name__ == "__main__":
    main()
