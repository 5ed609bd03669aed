"""Figure files, and the `plot` command."""

import json

import pytest
from click.testing import CliRunner
from output.examples import BACKWARD, HOPF, diagram

import vivaxdyn as vd
from vivaxdyn.cli import program
from vivaxdyn.output.folder import csv_text, write_folder


def plot(*arguments):
    return CliRunner().invoke(program, ["plot", *map(str, arguments)], catch_exceptions=False).stdout


def test_the_files_repeat_to_the_byte_and_the_pdf_embeds_truetype(tmp_path, monkeypatch):
    first = write_folder(diagram("hopf"), tmp_path, {})
    contents = [path.read_bytes() for path in first]
    for path in first[2:]:
        path.unlink()
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    assert json.loads(plot(first[0], "--json"))["files"] == list(map(str, first[2:]))
    assert [path.read_bytes() for path in first] == contents
    assert b"/FontFile2" in contents[-1]
    assert b"/Type3" not in contents[-1]


def test_the_data_survive_a_figure_that_cannot_be_drawn(tmp_path):
    with pytest.raises(vd.InputError, match="no cycles"):
        write_folder(diagram("backward"), tmp_path, {"y": "period"})
    assert vd.load_result(tmp_path / "diagram.json") == diagram("backward")


def test_text_in_a_table_is_never_a_spreadsheet_formula():
    assert csv_text({"=name": ["@x", -1.0]}).split() == ["'=name", "'@x", "-1.0"]


@pytest.mark.parametrize(
    ("compute", "options", "text"),
    [
        (lambda: diagram("hopf"), "--y period", "period (s)"),
        (lambda: diagram("cusp"), "", "bistable"),
        (lambda: vd.equilibria(HOPF), "", "imaginary part"),
        (lambda: vd.simulate(HOPF, 5), "--y x --y square", "square"),
        (lambda: vd.r0(BACKWARD, endemic=True), "--of I", "endemic"),
        (lambda: vd.sweep(BACKWARD, {"beta": [1, 2, 3]}, ["r0"], workers=1), "--y r0", "beta"),
        (lambda: vd.lyapunov(BACKWARD), "", "exponent"),
        (lambda: vd.orbit_diagram(HOPF, {"a": (0.2, 0.8, 3)}, y="x"), "--log", "peaks"),
    ],
)
def test_every_kind_of_result_is_redrawn(tmp_path, compute, options, text):
    compute().save(tmp_path / "saved.json")
    plot(tmp_path / "saved.json", *options.split(), "--out", tmp_path / "figure.svg")
    assert text in (tmp_path / "figure.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("compute", "options", "message"),
    [
        (lambda: vd.check(BACKWARD), "", "has no figure"),
        (lambda: vd.equilibria(HOPF), "--y x", "--y does not apply"),
        (lambda: diagram("hopf"), "--y x --y y", "Give --y once"),
        (lambda: diagram("hopf"), "--out figure.eps", ".png, .svg or .pdf"),
    ],
)
def test_what_cannot_be_drawn_is_refused(tmp_path, compute, options, message):
    compute().save(tmp_path / "saved.json")
    with pytest.raises(vd.InputError, match=message):
        plot(tmp_path / "saved.json", *options.split())
    assert [path.name for path in tmp_path.iterdir()] == ["saved.json"]
