import shutil
import subprocess

import pytest
from matplotlib.mathtext import MathTextParser

import vivaxdyn as vd
from vivaxdyn.codegen.latex import equation_lines, name_to_latex, to_latex
from vivaxdyn.model.grammar import parse
from vivaxdyn.model.operations import FUNCTIONS, OPERATIONS

AWKWARD = vd.Model(
    name=r"\input{secret} 100% & $x_1$ #β ^^5c",
    description="Modèle 模型 — ≥ 5 µg",
    parameters={"r1": 1, "r_1": {"value": 1e-7, "unit": r"\end{document}"}, "é": 2, "_x__": 3, "βh": 4, "病": 5},
    states={"x": 1},
    definitions={f"f_{name}": f"{name}({', '.join('x' * OPERATIONS[name].arity)})" for name in FUNCTIONS},
    equations={"x": "r1 - r_1*x(t - é) + delay(2*x, _x__) + (x <= βh && !x || x != 1) + x + x + x"},
    history={"x": "1 + t"},
    events=[{"at": 1, "every": 2, "set": {"x": "x/2"}}],
)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("gamma_h", r"\gamma_{h}"), ("R0", "R_{0}"), ("β", r"\beta"), ("S1_v", "S_{1,v}"), ("force", r"\mathit{force}")],
)
def test_names(name, expected):
    assert name_to_latex(name) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("(a + b)/c", r"\frac{a + b}{c}"),
        ("(a/b)^(c + 1)", r"\left(\frac{a}{b}\right)^{c + 1}"),
        ("2*3*-a", r"2 \cdot 3\,\left(-a\right)"),
        ("2*(1/a)", r"2 \cdot \frac{1}{a}"),
        ("2.5e-7^a", r"\left(2.5 \times 10^{-7}\right)^{a}"),
        ("a(t - b - c)", r"a(t - \left(b + c\right))"),
    ],
)
def test_expressions(text, expected):
    assert to_latex(parse(text, "abc", "a")) == expected


def test_flows_become_equations_and_names_stay_distinct():
    model = vd.Model(parameters={"r1": 1, "r_1": 2}, states={"S": 1, "I": 0}, flows={"S -> I": "r1 + S", "I ->": "r_1"})
    assert equation_lines(model) == [
        r"\frac{dS}{dt} = -\left(\mathtt{r1} + S\right)",
        r"\frac{dI}{dt} = \mathtt{r1} + S - \mathtt{r\_1}",
    ]


def test_matplotlib_can_draw_every_construct():
    for line in equation_lines(AWKWARD):
        assert MathTextParser("path").parse(f"${line}$").width > 0


def test_text_starts_no_command():
    document = vd.convert(AWKWARD, "latex")
    assert r"\input" not in document
    assert "^^" not in document
    assert document.count(r"\end{document}") == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("model", [AWKWARD, vd.load("hypnozoite-g6pd")], ids=["awkward", "catalogue"])
def test_the_document_compiles(model, tmp_path):
    (tmp_path / "model.tex").write_text(vd.convert(model, "latex"), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "model.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-1500:]
