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
from contextlib import suppress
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
    """Every state and aux. XPPAUT takes fixed Runge-Kutta steps, which are refined until it agrees."""
    text = re.split(r"(?im)^\s*d(?:one)?\s*$", path.read_text(errors="replace"))[0]
    # `only` would hide columns, and `set` would start other runs.
    text = re.sub(r"(?im)^ *(only|set) (.*\\.*\n)*.*$", "", text)
    if not any(model.states.values()):
        # Zero is often an equilibrium, where any two readings agree.
        starts = {name: 0.01 * (1 + count % 7) for count, name in enumerate(model.states)}
        text += "".join(f"\ninit {name}={value}" for name, value in starts.items())
        model = model.with_values(starts)
    totals = re.findall(r"(?im)^@.*\btotal=([0-9.]+)", text)
    duration, ours = predictable_solution(model, columns(model, text), float(totals[-1]) if totals else 20.0)
    error = np.inf
    for steps in (100, 1_000, 10_000, 100_000):
        theirs = run_xppaut(text, duration, steps)
        if theirs is None:
            return "XPPAUT fails", ""
        if len(theirs) == len(ours):
            error = difference(ours, theirs[:, 1 : ours.shape[1] + 1])
        if error < XPP_TOLERANCE:
            return "agrees", f"to {error:.0e} until t = {duration:g}"
    return "DIFFERS", f"by {error:.0e} until t = {duration:g}"


def columns(model: vd.Model, text: str) -> list[str]:
    """Our names for the columns of XPPAUT's output."""
    outputs = [re.sub(r"\W", "_", name).lower() for name in re.findall(r"(?im)^\s*aux\s+([^=\s\[]+)\s*=", text)]
    known = {name.lower(): name for name in (*model.parameters, *model.states, *model.definitions)}
    return [*model.states, *(known.get(f"{name}_aux") or known[name] for name in outputs)]


def predictable_solution(model: vd.Model, names: list[str], duration: float) -> tuple[float, Floats]:
    """The duration is halved while the solution blows up, or depends on the tolerance as a chaotic one does."""
    for _ in range(20):
        with suppress(vd.ComputationError):
            runs = (
                vd.simulate(model, duration, points=XPP_POINTS + 1, rtol=tol, atol=tol / 100) for tol in (1e-9, 1e-11)
            )
            rough, fine = (np.array([run[name] for name in names]).T for run in runs)
            if difference(fine, rough) < XPP_TOLERANCE:
                return duration, fine
        duration /= 2
    raise vd.ComputationError("no part of the solution is reproducible")


def difference(ours: Floats, theirs: Floats) -> float:
    """Relative to each column's largest size."""
    return float(np.max(np.abs(theirs - ours) / (np.abs(ours).max(axis=0) + 1e-6)))


def run_xppaut(text: str, duration: float, steps_between_points: int) -> Floats | None:
    step = duration / XPP_POINTS / steps_between_points
    options = f"@ meth=rungekutta,total={duration},dt={step},nout={steps_between_points},trans=0,bound=1e30"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.ode").write_text(f"{text}\n{options}\ndone\n")
        subprocess.run(["xppaut", "model.ode", "-silent"], cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
        output = Path(folder, "output.dat")
        return np.loadtxt(output, ndmin=2) if output.exists() and output.stat().st_size else None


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
