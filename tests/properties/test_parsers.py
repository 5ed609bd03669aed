"""Any text gives a model or our own error, and a printed model reads back as itself."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vivaxdyn as vd
from vivaxdyn.model.grammar import parse
from vivaxdyn.model.printing import to_text

# These examples are cheap, so each property gets ten times the profile's number.
seeded = settings(max_examples=10 * settings().max_examples)

NAMES = ("a", "β", "lambda", "x", "y", "d")
SAMPLES = {
    "model.toml": """name = "m"\n[parameters]\na = { value = "1/2", unit = "d" }\n[states]\nx = 1\n"""
    """y = { initial = "a", range = [0, inf] }\n[flows]\n"x -> y" = "a*x(t - 1)"\n[epidemic]\ninfected = ["y"]\n"""
    """[[events]]\nat = 1\nset = { x = "0" }\n[scenarios.s]\na = 2\n""",
    "model.ode": "par a=1,b=2\nnumber n=2\n!c=a*b\nf(u)=if(u>0)then(u)else(0)\nx[1..2]'=-f(x[j])+delay(x1,c)\n"
    "s=sum(0,n-1)of(shift(x1,i'))\naux q=mod(s,2)\nx1(0)=1+t\ninit x2=1\nset k {a=2}\n@ delay=2\ndone\n",
    "model.xml": '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
    '<listOfCompartments><compartment id="c" size="2"/></listOfCompartments>'
    '<listOfSpecies><species id="x" compartment="c" initialAmount="1"/></listOfSpecies><listOfReactions>'
    '<reaction id="r"><listOfReactants><speciesReference species="x"/></listOfReactants><kineticLaw>'
    '<math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>x</ci><cn>2</cn></apply></math>'
    "</kineticLaw></reaction></listOfReactions></model></sbml>",
}
PIECES = [*"()[]{}=,.'\"#\\\n%@!^*-+/<> 019tx·²−“”\0", "1e999", "inf", "..", "->", "```", "delay", "extends", "true"]

LEAVES = ["a", "β", "lambda", "x", "y", "t", "pi", "x(t - a)", "y(t - 1 - β)"]
FORMS = [
    *(f"{{}} {sign} {{}}" for sign in [*"+-*/^<", "**", ">=", "==", "!=", "and", "or"]),
    *("-{}", "({})", "!{}", "exp({})", "delay({}, 2)", "({})²", "if({}, {}, {})", "max({}, {}, {})"),
]


@st.composite
def formulas(draw, depth=4):
    if depth == 0 or draw(st.integers(0, 3)) == 0:
        return draw(st.sampled_from(LEAVES) | st.floats(allow_nan=False, allow_infinity=False).map(repr))
    form = draw(st.sampled_from(FORMS))
    return form.format(*(draw(formulas(depth - 1)) for _ in range(form.count("{}"))))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


def check_file(path, content):
    path.write_bytes(content)
    try:
        model, message = vd.load(path), path.name
    except vd.InputError as error:
        model, message = None, str(error)
    assert path.name in message
    if model is not None:
        check_round_trip(model, path.parent)


def check_round_trip(model, folder):
    (folder / "printed.toml").write_text(vd.convert(model, "toml"), encoding="utf-8")
    assert vd.load(folder / "printed.toml") == model


@pytest.mark.parametrize("name", SAMPLES)
@seeded
@given(data=st.data())
def test_a_damaged_file_gives_a_model_or_our_error(name, folder, data):
    text = SAMPLES[name]
    for _ in range(data.draw(st.integers(1, 3))):
        start, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 6))
        text = text[:start] + data.draw(st.sampled_from(PIECES) | st.text(max_size=2)) + text[start + cut :]
    check_file(folder / name, text.encode())


@seeded
@given(name=st.sampled_from([*SAMPLES, "model"]), content=st.binary() | st.text().map(str.encode))
def test_any_bytes_give_a_model_or_our_error(name, content, folder):
    check_file(folder / name, content)


@seeded
@given(text=formulas())
def test_a_printed_expression_reads_back_as_itself(text):
    expression = parse(text, NAMES, "xyd")
    assert parse(to_text(expression), NAMES, "xyd") is expression


@seeded
@given(definition=formulas(), rate=formulas(2), text=st.text(), value=st.floats(0, 1e300))
def test_a_printed_model_reads_back_as_itself(definition, rate, text, value, folder):
    model = vd.Model(
        name=f"m{text}",
        parameters={"a": value, "β": {"value": "2*a", "description": text}, "lambda": -value},
        states={"x": {"initial": "β", "unit": text}, "y": value},
        definitions={"d": definition},
        flows={"x -> y": rate},
        events=[{"at": value, "set": {"y": rate}}],
        scenarios={text: {"a": 1}},
    )
    check_round_trip(model, folder)
