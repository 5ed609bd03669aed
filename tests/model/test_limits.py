import pytest

import vivaxdyn as vd
from vivaxdyn.model import limits
from vivaxdyn.model.model import Symbolic

DECAY = '[states]\nx = 1\n[equations]\nx = "{}"\n[definitions]\nd0 = "x"\n'


def lines(template, count):
    return "".join(template.format(k=k, next=k + 1) + "\n" for k in range(count))


PAST_A_LIMIT = {
    "size.toml": ("#" * (limits.MAX_TEXT_BYTES + 1), "4 MB"),
    "brackets.toml": (DECAY.format("(" * 5000 + "x" + ")" * 5000), "nested more than 100"),
    "long.toml": (DECAY.format("x+" * 100_000 + "x"), "200,000 characters"),
    "total.toml": (DECAY.format("x") + lines(f'd{{next}} = "{"x+" * 90_000}x"', 6), "1,000,000 characters"),
    "comparisons.toml": (DECAY.format("0<(" * 40 + "x" + ")<1" * 40), "chained comparisons"),
    "states.toml": ("[states]\n" + lines("x{k} = 0", limits.MAX_STATES + 1), "2,000 states"),
    "entries.toml": ("[states]\n" + lines("x{k} = 0", 250_000), "100,000 keys"),
    "items.toml": ("a = [" + "1," * 1_000_000 + "]", "100,000 keys"),
    "lags.toml": (DECAY.format("+".join(f"x(t - {k + 1})" for k in range(1001))), "1,000 different lags"),
    "delays.toml": (DECAY.format("d50") + lines('d{next} = "d{k}(t - {k}.1) + d{k}(t - {k}.2)"', 50), "100,000 terms"),
    "keys.toml": ("a." * 100_000 + "a = 1", "nested more than 100"),
    "lists.toml": ("a = " + "[" * 50_000, "nested more than 100"),
    "digits.toml": ("a = " + "9" * 100_000, "too many digits"),
    "array.ode": ("x[1..999999999999]'=1", "100,000 lines"),
    "sum.ode": ("x'=sum(1,1e12)of(x)", "100,000 terms"),
    "doubling.ode": ("x'=f50(x)\nf0(u)=u\n" + lines("f{next}(u)=f{k}(u)*f{k}(u)", 50), "100,000 terms"),
    "recursion.ode": ("x'=f(x)\nf(u)=f(u)", "nested more than 100"),
    "entities.xml": ('<!DOCTYPE a [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><sbml>&b;</sbml>', "entity"),
    "deep.xml": ("<sbml>" + "<apply>" * 100_000, "400 deep"),
    "wide.xml": ("<sbml>" + "<apply>" * 3 + ("<ci/>" * 4000 + "</apply>") * 3 + "</sbml>", "5,000 operands"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_past_a_limit_the_refusal_names_it(name, tmp_path):
    text, words = PAST_A_LIMIT[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(vd.ModelError, match=words) as caught:
        vd.load(tmp_path / name)
    assert name in str(caught.value)
    assert len(str(caught.value)) < 1000


def test_a_chain_of_extends_has_a_limit(tmp_path):
    (tmp_path / "0.toml").write_text(DECAY.format("-x"))
    for k in range(limits.MAX_EXTENDS + 1):
        (tmp_path / f"{k + 1}.toml").write_text(f'extends = "{k}.toml"')
    assert dict(vd.load(tmp_path / f"{limits.MAX_EXTENDS}.toml").states) == {"x": 1}
    with pytest.raises(vd.ModelError, match="limit of 20 files"):
        vd.load(tmp_path / f"{limits.MAX_EXTENDS + 1}.toml")


def test_definitions_are_shared_so_their_nesting_costs_nothing():
    definitions = {"d0": "x"} | {f"d{k + 1}": f"d{k}*d{k}" for k in range(2000)}
    model = vd.Model(states={"x": 1}, definitions=definitions, equations={"x": "d2000"})
    assert Symbolic(model).field.rates[0].op == "*"
    assert vd.Model(**model.to_dict()) == model
