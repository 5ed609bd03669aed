"""How cost grows with the size of a model: a ring of patches, each with four states."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import vivaxdyn as vd
from benchmarks.measure import Row, median_seconds, process_cost

STATES = (20, 200)


def patch_model(patches: int) -> vd.Model:
    """Ross-Macdonald patches with relapse. People visit the two neighbouring patches, and no two are alike."""
    parameters = {"a": 0.3, "b": 0.1, "c": 0.2, "g": 0.1, "r": 0.02, "relapse": 0.01, "clearing": 0.005, "away": 0.1}
    states: dict[str, float] = {}
    flows: dict[str, str] = {}
    equations = {}
    for k in range(patches):
        left, right = (k - 1) % patches, (k + 1) % patches
        parameters[f"m{k}"] = 1 + k * 7 % 11 / 10
        states |= {f"S{k}": 0.99, f"I{k}": 0.01, f"L{k}": 0, f"V{k}": 0}
        bites = f"(1 - away)*m{k}*V{k} + away/2*(m{left}*V{left} + m{right}*V{right})"
        flows |= {
            f"S{k} -> I{k}": f"a*b*({bites})*S{k}",
            f"I{k} -> L{k}": f"r*I{k}/2",
            f"I{k} -> S{k}": f"r*I{k}/2",
            f"L{k} -> I{k}": f"relapse*L{k}",
            f"L{k} -> S{k}": f"clearing*L{k}",
        }
        equations[f"V{k}"] = f"a*c*((1 - away)*I{k} + away/2*(I{left} + I{right}))*(1 - V{k}) - g*V{k}"
    epidemic = {
        "infected": [name for name in states if name[0] != "S"],
        "vector": [name for name in states if name[0] == "V"],
    }
    return vd.Model(parameters=parameters, states=states, flows=flows, equations=equations, epidemic=epidemic)


def jobs(path: Path) -> dict[str, Callable[[], object]]:
    model = vd.load(path)
    return {
        "loading": lambda: vd.load(path),
        "R0 with elasticities": lambda: vd.r0(model),
        "ten years' simulation": lambda: vd.simulate(model, until=3650),
        "equilibrium branches": lambda: vd.bifurcate(model, {"a": (0.05, 0.5)}, cycles=False),
    }


def rows() -> Iterator[Row]:
    smallest: dict[str, float] = {}
    for count in STATES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "patches.toml")
            path.write_text(vd.convert(patch_model(count // 4), "toml"), encoding="utf-8")
            for name, job in jobs(path).items():
                seconds = median_seconds(job, repeats=3)
                growth = seconds / smallest.setdefault(name, seconds)
                note = f"{growth:.3g} times the cost with {STATES[0]} states" if count != STATES[0] else ""
                yield Row(f"{count} states: {name}", seconds, note=note)
            program = f"import vivaxdyn as vd; m = vd.load({str(path)!r}); vd.r0(m); vd.simulate(m, until=3650)"
            _, megabytes = process_cost([sys.executable, "-c", program])
            yield Row(f"{count} states: peak memory of loading, R0 and simulation", megabytes, unit="MB")
