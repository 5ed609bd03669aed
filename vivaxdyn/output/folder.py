"""Writes a result to a folder: its JSON document, its table and its figure."""

import csv
import io
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vivaxdyn.files import replacing, write_text
from vivaxdyn.result import Result, plain

FIGURE_FORMATS: dict[str, dict[str, Any]] = {
    ".png": {"pil_kwargs": {"compress_level": 3}},
    ".svg": {"metadata": {"Date": None}},
    ".pdf": {"metadata": {"CreationDate": None}},
}
_DOTS_PER_INCH = 300


def write_folder(result: Result, folder: Path, figure_options: Mapping[str, Any]) -> list[Path]:
    """The data are written first, so a figure that cannot be drawn loses nothing."""
    written = [folder / f"{result.KIND}.json", folder / f"{result.KIND}.csv"]
    result.save(written[0])
    write_text(written[1], csv_text(result.to_columns()))
    if hasattr(result, "plot"):
        figures = [folder / f"{result.KIND}{suffix}" for suffix in FIGURE_FORMATS]
        write_figures(result, figures, figure_options)
        written += figures
    return written


def write_figures(result: Any, paths: Sequence[Path], options: Mapping[str, Any]) -> None:
    """Journals ask for embedded TrueType fonts. With no date and no random ids, equal results give equal files."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from vivaxdyn.output.style import FIGURE_SIZE

    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "vivaxdyn"}), _warning_once():
        figure = Figure(figsize=FIGURE_SIZE, dpi=_DOTS_PER_INCH, layout="constrained")
        result.plot(ax=figure.add_subplot(), **options)
        # Left to itself, each file would be drawn twice: once for the layout, which they all share.
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine(None)
        for path in paths:
            with replacing(path) as scratch:
                figure.savefig(scratch, dpi=_DOTS_PER_INCH, **FIGURE_FORMATS[path.suffix.lower()])


@contextmanager
def _warning_once() -> Iterator[None]:
    """Matplotlib repeats a warning, such as that of a letter missing from the font, for each file and with our code."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(item.message) for item in caught):
        logging.getLogger("vivaxdyn").warning("warning: in the figure: %s", message)


def csv_text(columns: Mapping[str, Any]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    for row in [list(columns), *zip(*map(plain, columns.values()), strict=True)]:
        writer.writerow(map(_inert, row))
    return text.getvalue()


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
