import json

from click.testing import CliRunner

import vivaxdyn as vd
from vivaxdyn.cli import program
from vivaxdyn.codegen.julia import julia_script

GREEK = 'name = "Modèle"\n[parameters]\nμ = 1\n[states]\nS = 1\nI = 0\n[flows]\n"S -> I" = "μ*S"\n'


def run(*words):
    return CliRunner().invoke(program, [str(word) for word in words], catch_exceptions=False).stdout


def test_models_lists_the_catalogue():
    assert [entry["name"] for entry in json.loads(run("models", "--json"))["models"]] == list(vd.models())
    assert "vector-delay" in run("models")


def test_show_applies_the_scenario_and_then_the_values():
    shown = json.loads(run("show", "vector-delay", "--scenario", "fig5", "--set", "tau=1/4", "--json"))
    assert (shown["parameters"]["tau"], shown["parameters"]["gamma_v"]) == (0.25, 26)
    assert "dI_v/dt" in run("show", "vector-delay")


def test_options_accept_any_spelling_of_a_name(tmp_path):
    (tmp_path / "m.toml").write_text(GREEK, encoding="utf-8")
    options = ["--set", "\u00b5=−2", "--infected", "S, I", "--vector", "I", "--json"]
    shown = json.loads(run("show", tmp_path / "m.toml", *options))
    assert shown["parameters"] == {"μ": -2}
    assert shown["model"]["epidemic"] == {"infected": ["S", "I"], "vector": ["I"]}


def test_convert_prints_or_writes_the_file(tmp_path):
    run("convert", "relapse", "--to", "toml", "--set", "tau=3", "--out", tmp_path)
    assert vd.load(tmp_path / "model.toml") == vd.load("relapse").with_values(tau=3)
    assert json.loads(run("convert", "relapse", "--to", "xpp", "--json"))["text"] == run(
        "convert", "relapse", "--to", "xpp"
    )
    assert run("convert", "relapse", "--to", "julia") == julia_script(vd.load("relapse"))


def test_convert_never_replaces_its_source(command, tmp_path):
    (tmp_path / "model.toml").write_text(GREEK, encoding="utf-8")
    assert "would replace" in command.refusal("convert model.toml --to toml --out .")
    assert (tmp_path / "model.toml").read_text(encoding="utf-8") == GREEK


def test_output_works_in_an_ascii_locale(command, tmp_path):
    (tmp_path / "m.toml").write_text(GREEK, encoding="utf-8")
    ascii_locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert "S -> I" in command("show m.toml", env=ascii_locale).stdout
    assert '"μ" = 2' in command("convert m.toml --to toml --set μ=2", env=ascii_locale).stdout
