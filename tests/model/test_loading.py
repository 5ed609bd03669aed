import pytest

import vivaxdyn as vd

CLEAN = """\
name = "Modèle fermé"

[parameters]
beta = 0.5
gamma = { value = "1/4", unit = "1/day", description = "recovery" }
shift = -1e-3

[states]
S = 990
I = { initial = 10, range = [0, 1000] }

[flows]
"S -> I" = "beta*S*I/1000 - shift"
"I -> S" = "gamma*I"
"""
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{repr(end): CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", "\u2028")},
    "ctrl-z": CLEAN.encode() + b"\x1a",
    "fenced": f"Here is the model:\n\n```toml\n{CLEAN}```\nGood luck!".encode(),
    "pasted": CLEAN.replace(" ", "\u00a0", 1).replace(" = 9", "\u00a0=\u00a09").replace("*", "·").encode(),
    "minus": CLEAN.replace("->", "→").replace("-", "−").encode(),
    "curly": CLEAN.replace('"gamma*I"', "“gamma*I”").encode(),
}


@pytest.fixture
def load(tmp_path):
    def loaded(content, name="model.toml", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return vd.load(tmp_path / name, **options)

    return loaded


@pytest.mark.parametrize("form", SAVED)
def test_a_file_is_the_same_however_it_was_saved(form, load):
    assert load(SAVED[form]) == load(CLEAN)


@pytest.mark.parametrize("name", ["MODEL.TOML", "model.toml.txt", "model"])
def test_any_extension(name, load):
    assert load(CLEAN, name) == load(CLEAN)


def test_greek_keys_need_no_quotes(load):
    assert load(CLEAN.replace("beta", "β")).parameters["β"] == 0.5


def test_a_code_page_is_assumed_only_for_text_and_says_so(load, caplog):
    load(CLEAN.encode("cp1252"))
    assert "Windows-1252" in caplog.text
    with pytest.raises(vd.ModelError, match=r"line 4.*code page.\n.*Save it as UTF-8"):
        load(CLEAN.replace("Modèle fermé", "SIS").replace("beta", "β").encode("cp1253"))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("gamma*I", "gama*I", 14, "Did you mean 'gamma'"),
        ("gamma*I", "γ*I", 14, "Did you mean 'gamma'"),
        ("0.5", "[E, I]", 4, "each name in a list goes in quotes"),
        ("[states]", "[sates]", 8, "Did you mean 'states'"),
        ("0.5", "0,5", 4, "not a comma"),
        ("0.5", ".5", 4, "digit on each side"),
        ("0.5", "1/2", 4, "in quotes"),
        ("0.5", "2020-01-01", 4, "not a date"),
        ("0.5", "nan", 4, "finite"),
        ("0.5", '"9^9^9^9"', 4, "overflow"),
        ("S = 990", "S = 990\nS = 1", 10, "given twice"),
        ('"I -> S"', "I -> S", 14, "a flow goes in quotes"),
        ('"gamma*I"', '"gamma*I', 14, "quotation mark is missing"),
        ("[flows]", '[[events]]\nat = 1\nset = {S = 1}\n[[events]]\nat = "x"\n[flows]', 16, "unknown name 'x'"),
        ("[parameters]\n", 'description = """\n[parameters]\nk = 1"""\n[parameters]\nk = "x"\n', 7, "unknown name"),
    ],
)
def test_a_mistake_has_its_file_and_line(old, new, line, words, load):
    with pytest.raises(vd.ModelError) as caught:
        load(CLEAN.replace(old, new).replace("\n", "\r\n"))
    assert f"model.toml, line {line}: " in str(caught.value)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "not a model"),
        (b"par a=1\nx'=-a*x\n", "looks like that of a .ode file"),
        (b"PK\x03\x04", "office document"),
        (b"{\\rtf1", "rich text"),
        (bytes(range(256)), "not a text file"),
        (f"```\n{CLEAN}```\n[history]\nI = 0\n", "outside this code fence"),
    ],
)
def test_what_is_not_a_model_is_named(content, words, load):
    with pytest.raises(vd.ModelError, match=words):
        load(content)


def test_a_missing_model(tmp_path):
    with pytest.raises(vd.InputError, match="Did you mean 'vector-delay'"):
        vd.load("vector_delay")
    with pytest.raises(vd.InputError, match="not an ordinary file"):
        vd.load(tmp_path)


def test_extends_keeps_what_the_child_does_not_give(load):
    load(CLEAN, "base.toml")
    child = load('extends = "base.toml"\n[parameters]\ngamma = 2\n[states]\nI = 5\n[flows]\n"I->S" = "I"').to_dict()
    assert child["parameters"]["gamma"] == {"value": 2, "unit": "1/day", "description": "recovery"}
    assert child["states"]["I"] == {"initial": 5, "range": [0, 1000]}
    assert child["flows"] == {"S -> I": "beta*S*I/1000 - shift", "I -> S": "I"}


def test_a_child_can_turn_a_parameter_into_a_definition(load):
    load(CLEAN, "base.toml")
    assert load('extends = "base.toml"\n[definitions]\nbeta = "1 + cos(t)"').definitions == ("beta",)


def test_a_mistake_in_a_parent_is_placed_there(load, tmp_path):
    (tmp_path / "base.toml").write_text(CLEAN.replace("gamma*I", "x"), encoding="utf-8")
    with pytest.raises(vd.ModelError, match=r"base\.toml, line 14"):
        load('extends = "base.toml"\n[flows]\n"-> S" = 1')
    with pytest.raises(vd.ModelError, match=r"line 1: extends: .* circle"):
        load('extends = "model.toml"')


def test_infected_and_vector_replace_the_files_lists(load):
    assert load(CLEAN, infected=["I"]).to_dict()["epidemic"] == {"infected": ["I"]}
    assert vd.load("vector-delay", infected=["I_h", "I_v"]).to_dict()["epidemic"]["vector"] == ["I_v"]
    with pytest.raises(vd.InputError, match="Did you mean 'I'"):
        load(CLEAN, infected=["i"])
    with pytest.raises(vd.InputError, match="name the infected states too"):
        load(CLEAN, vector=["I"])
