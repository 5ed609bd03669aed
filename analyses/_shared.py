"""What the analyses share: the table of claims, starts, panels, and the command line that writes both to a folder."""

import argparse
import csv
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tabulate import tabulate

import vivaxdyn as vd


class Claim(NamedTuple):
    """A row of a table. A question that the paper leaves open has no `printed` and no `agrees`."""

    claim: str
    printed: str
    computed: float | str
    agrees: str
    remark: str


def number(claim: str, printed: str, computed: float, remark: str = "") -> Claim:
    """It agrees if it rounds to the print, and nearly agrees within 5% or one unit of the last printed digit."""
    last_digit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    gap = abs(computed - float(printed))
    agrees = "yes" if gap <= last_digit / 2 else "nearly" if gap <= max(last_digit, 0.05 * abs(computed)) else "no"
    return Claim(claim, printed, computed, agrees, remark)


def statement(claim: str, printed: str, computed: float | str, holds: object, remark: str = "") -> Claim:
    return Claim(claim, printed, computed, "yes" if holds else "no", remark)


def finding(question: str, computed: float | str, remark: str = "") -> Claim:
    return Claim(question, "", computed, "", remark)


def near_endemic(model: vd.Model, excess: float) -> vd.Model:
    """The model started at its endemic state, but with this share more susceptible humans."""
    state = vd.equilibria(model).endemic.state
    return model.with_values(state, S_h=state["S_h"] * (1 + excess))


def fate(model: vd.Model, until: float) -> str:
    try:
        vd.simulate(model, until)
    except vd.ComputationError as failure:
        return str(failure)
    return f"The solution is finite up to t = {until:g}."


def panels(title: str, rows: int, columns: int, width: float = 4.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * columns, 3.1 * rows + 0.4), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def main(title: str, claims: Callable[[], Iterable[Claim]], figures: Sequence[Callable[[], Figure]]) -> None:
    """Write claims.md, claims.csv, and each figure as PNG and PDF under its function's name."""
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    folder = parser.parse_args().out
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {folder}: {error.strerror}")
    _write_claims(title, list(claims()), folder)
    with rc_context({"font.size": 9, "pdf.fonttype": 42}):
        for draw in figures:
            _write_figure(draw(), folder / draw.__name__)
    print(f"Wrote the table and {len(figures)} figures to {folder}")


def _write_claims(title: str, claims: list[Claim], folder: Path) -> None:
    filled = [key for key in Claim._fields if any(getattr(claim, key) != "" for claim in claims)]
    rows = [[getattr(claim, key) for key in filled] for claim in claims]
    with (folder / "claims.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([filled, *rows])
    shown = [[f"{cell:.7g}" if isinstance(cell, float) else cell for cell in row] for row in rows]
    table = tabulate(shown, [key.capitalize() for key in filled], "github", disable_numparse=True)
    (folder / "claims.md").write_text(f"# {title}\n\n{table}\n", encoding="utf-8")


def _write_figure(figure: Figure, stem: Path) -> None:
    figure.savefig(stem.with_suffix(".png"), dpi=130)
    # The layout is now known, and finding it takes as long as drawing.
    figure.set_layout_engine(None)
    figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})
