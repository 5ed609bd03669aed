"""Whole processes: the README's example, the help, and the very first run."""

import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, process_cost

_PROGRAM = str(Path(sys.executable).parent / "vivaxdyn")
_EXAMPLE = [
    _PROGRAM,
    "bifurcate",
    "vector-delay",
    "--scenario",
    "oscillating",
    "--vary",
    "tau=0:40",
    "--out",
    "results",
]
_DOUBLING = [_PROGRAM, "bifurcate", "vector-delay", "--scenario", "fig5", "--vary", "gamma_v=26:36.85"]


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        seconds, megabytes = process_cost(_EXAMPLE, {"VIVAXDYN_CACHE": cache})
        yield Row("README example, very first run", seconds, note=f"{megabytes:.0f} MB")
        for job, command in {
            "README example": _EXAMPLE,
            "vivax diagram to 36.85": _DOUBLING,
            "--help": [_PROGRAM, "--help"],
        }.items():
            times, peaks = zip(*(process_cost(command, {"VIVAXDYN_CACHE": cache}) for _ in range(5)), strict=True)
            yield Row(job, statistics.median(times), note=f"{max(peaks):.0f} MB")
