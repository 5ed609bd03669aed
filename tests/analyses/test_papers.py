"""The tables of claims, against values computed from the papers' equations with SciPy and DDE-BifTool."""

import csv
import re
import subprocess
import sys
from decimal import Decimal

import pytest

# Script -> claim -> (the independent value, to all its digits; whether the print agrees).
EXPECTED = {
    "vector_delay": {
        "G with no delay": ("1.8582462578", "nearly"),
        "Longest delay with an endemic state, days": ("15.490829269", "yes"),
        "Period of the spiral with no delay, years": ("5.5435", "yes"),
        "Period at tau = 10 with I_h not delayed, years": ("10.382", "yes"),
        "Period at tau = 10 with 4d as printed, years": ("12.143", "no"),
        "G, Fig. 4": ("18828.505", "yes"),
        "G, Fig. 5 with r5 = 1/30": ("79146.24", "no"),
        "G, Fig. 5 with r5 = 1/3": ("20364.91", "yes"),
        "Rightmost root, per day, Fig. 4": ("-0.0289497682", "no"),
        "Rightmost root, per day, Fig. 5 with r5 = 1/30": ("-0.0103861358", "no"),
        "Oscillation starts at gamma_v, Fig. 4": ("353.6942976", "no"),
        "Oscillation starts at gamma_v, Fig. 5 with r5 = 1/30": ("35.95015019", "no"),
        "Day on which I_v passes 1, Fig. 4": ("10.00464", "no"),
    },
    "relapse": {
        "X0/R, Fig. 2a": ("38.6013", "yes"),
        "X0/R, Fig. 2b": ("38.6013", "nearly"),
        "X0/R, Fig. 3b": ("38.5997", "nearly"),
        "R0 from host to host, Fig. 2": ("38.681903", ""),
    },
    "two_species": {
        "R0, Fig. 3": ("0.4477178", "nearly"),
        "R0, Fig. 4": ("10.9645175", "yes"),
        "Endemic S_h": ("0.0981393", "yes"),
        "Endemic I_h": ("0.0101401", "yes"),
        "Endemic D_h": ("0.113396", "yes"),
        "Endemic I_v": ("0.0706756", "yes"),
        "R0 at which stability changes hands": ("1.00000000", "yes"),
    },
    "flooding": {
        "R0, Fig. 2": ("377.55428", "no"),
        "Endemic S_h": ("0.00681859", "yes"),
        "Endemic E_h": ("0.000585726", "yes"),
        "Endemic I_h": ("0.000585380", "yes"),
        "Endemic I_vf": ("0.678184", "no"),
        "Endemic I_vn": ("0.345053", "no"),
    },
    "hypnozoite": {
        "The paper's R0 formula": ("1.01757121", ""),
        "R0 from host to host": ("1.07885105", ""),
        "Prevalence, Table 1, %": ("2.20300", "nearly"),
        "Prevalence with primaquine, %": ("2.20300", "no"),
        "Prevalence without primaquine, %": ("13.9995", "no"),
        "Mean age at infection, tropical, years": ("1.89274", "yes"),
        "Mean age, Fig. 3d, tropical, years": ("22.349", "no"),
        "Mean age, Fig. 3d, temperate, years": ("27.189", "no"),
        "Peak of I, people": ("1168.56", ""),
        "Peak of L, people": ("680.310", ""),
        "R0 from host to host, G6PD": ("1.10972637", ""),
        "Endemic I1": ("171.51936", ""),
        "Endemic I2": ("1265.06684", ""),
    },
}


@pytest.mark.parametrize(("name", "claim"), [(name, claim) for name, claims in EXPECTED.items() for claim in claims])
def test_computed_value_and_verdict(table, name, claim):
    value, agrees = EXPECTED[name][claim]
    row = table(name)[claim]
    assert row.computed == pytest.approx(float(value), rel=0, abs=0.5 * 10.0 ** Decimal(value).as_tuple().exponent)
    assert row.agrees == agrees


def test_blow_up_from_a_distant_start(table):
    message = table("vector_delay")["What becomes of that solution"].computed
    last_in_range, far_outside = map(float, re.findall(r"t = (\d+\.\d+)", message))
    assert 44 < last_in_range < 44.276 < far_outside < 45


def test_rightmost_root_of_a_fifty_year_delay(table):
    real, imaginary = table("relapse")["Rightmost root, per day, Fig. 4b"].computed.removesuffix("i").split(" ± ")
    assert (float(real), float(imaginary)) == pytest.approx((-0.000224306875, 0.006338177080), rel=1e-8)


@pytest.mark.parametrize(("state", "time_of_year"), [("I", 0.8513), ("L", 0.9622)])
def test_seasonal_peaks(table, state, time_of_year):
    row = table("hypnozoite")[f"Peak of {state}, months after the middle of the dry season"]
    assert 1 + row.computed / 12 == pytest.approx(time_of_year, abs=5e-5)
    assert row.agrees == "yes"


def test_no_steady_state_has_infection_in_one_group_only(table):
    row = table("hypnozoite")["Steady states, G6PD"]
    assert (row.computed, row.agrees) == ("2", "no")


@pytest.mark.parametrize(
    ("printed", "computed", "agrees"),
    [("1.85", 1.854, "yes"), ("1.85", 1.858, "nearly"), ("0.5", 0.41, "nearly"), ("0.5", 0.39, "no"), ("10", 12, "no")],
)
def test_agreement_follows_the_printed_digits(script, printed, computed, agrees):
    assert script("_shared").number("claim", printed, computed).agrees == agrees


def test_a_script_writes_its_table_and_figures(analyses_folder, tmp_path):
    out = tmp_path / "new" / "folder"
    subprocess.run([sys.executable, analyses_folder / "relapse.py", "--out", out], cwd=tmp_path, check=True)
    for name in ["fig2", "fig3", "fig4"]:
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    first = next(csv.DictReader((out / "claims.csv").read_text(encoding="utf-8").splitlines()))
    assert (first["printed"], first["agrees"]) == ("38.6", "yes")
    assert float(first["computed"]) == pytest.approx(38.6013, abs=5e-5)
    assert "| X0/R, Fig. 2a" in (out / "claims.md").read_text(encoding="utf-8")


def test_a_file_in_the_way_is_refused_and_kept(script, tmp_path, monkeypatch, capsys):
    taken = tmp_path / "taken"
    taken.write_text("kept")
    monkeypatch.setattr(sys, "argv", ["relapse.py", "--out", str(taken)])
    with pytest.raises(SystemExit, match="2"):
        script("_shared").main("title", list, [])
    assert "cannot make the folder" in capsys.readouterr().err
    assert taken.read_text() == "kept"
