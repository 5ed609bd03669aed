"""How strong must the seasons be to end transmission, and how much G6PD protection offsets having no primaquine?"""

from collections.abc import Iterator

from _shared import Claim, finding, main, panels
from matplotlib.figure import Figure
from scipy.optimize import brentq

import vivaxdyn as vd

BASE = vd.load("hypnozoite")
SEASONAL = vd.load("hypnozoite-seasonal")
G6PD = vd.load("hypnozoite-g6pd")


def claims() -> Iterator[Claim]:
    yield from seasonal_claims()
    yield from g6pd_claims()


def threshold(model: vd.Model, name: str) -> float:
    """The value of a parameter at which R0 is 1."""
    critical = vd.r0(model, solve_for=name).critical
    assert critical is not None
    return critical.values[0]


def seasonal_claims() -> Iterator[Claim]:
    amplitudes = {"0": 0, "1/3": 1 / 3, "0.9": 0.9}
    table = vd.sweep(SEASONAL, {"B1": list(amplitudes.values())}, "host_to_host")
    for label, value in zip(amplitudes, table["host_to_host"], strict=True):
        yield finding(f"R0 from host to host at B1 = {label}", value)
    for scenario in ["tropical", "temperate", "global-primaquine", "resistance", "no-primaquine"]:
        model, question = SEASONAL.with_scenario(scenario), f"B1 that ends transmission, {scenario}"
        (strongest,) = vd.sweep(model, {"B1": [1]}, "host_to_host")["host_to_host"]
        if strongest > 1:
            yield finding(question, "none", f"R0 from host to host is still {strongest:.3f} at B1 = 1.")
        else:
            swing = threshold(model, "B1")
            yield finding(question, swing, f"Recruitment then varies {(1 + swing) / (1 - swing):.1f}-fold.")
    yield finding("m below which transmission ends with no seasons", threshold(BASE, "m"))
    remark = "B1 = 1 is the limit: recruitment then stops in the middle of the dry season."
    yield finding("m below which transmission ends at B1 = 1", threshold(SEASONAL.with_values(B1=1), "m"), remark)


def g6pd_claims() -> Iterator[Claim]:
    """The yardstick is a population with no deficiency, in which everyone can take primaquine."""
    usual_r0, usual_cases = vd.r0(BASE).host_to_host, vd.equilibria(BASE).endemic.state["I"]
    # Each is where the two groups fare alike, so it is the same for every p.
    same_r0 = offsetting("host_to_host", usual_r0)
    yield finding("sigma that leaves R0 unchanged", same_r0, protection(same_r0))
    same_cases = offsetting("equilibrium(infectious)", usual_cases)
    yield finding("sigma that leaves prevalence unchanged", same_cases, protection(same_cases))
    for p in [0.1, 0.3, 1]:
        ending = threshold(G6PD.with_values(p=p), "sigma")
        yield finding(f"sigma that ends transmission, p = {p}", ending, protection(ending))
    yield finding("p that ends transmission with full protection", threshold(G6PD.with_values(sigma=0), "p"))


def offsetting(measure: str, target: float) -> float:
    def excess(sigma: float) -> float:
        return float(vd.sweep(G6PD, {"sigma": [sigma]}, measure).rows[0][measure] - target)

    return float(brentq(excess, 0, 1, xtol=1e-8))


def protection(sigma: float) -> str:
    return f"Infection is {1 - sigma:.1%} less likely."


def seasons() -> Figure:
    figure, (branches, numbers) = panels("Strong seasons end transmission, but only with primaquine", 1, 2, 5.6)
    vd.bifurcate(SEASONAL, {"B1": (0, 1)}).plot("I", ax=branches).set_title("The yearly range of $I$, at $m$ = 0.18")
    vd.sweep(SEASONAL, {"B1": (0, 1, 9), "m": [0.13, 0.18, 0.3]}, "host_to_host").plot(ax=numbers)
    numbers.set_title("$m$ is the chance of keeping hypnozoites")
    for ax in (branches, numbers):
        ax.set_xlabel("strength of the seasons, $B_1$")
    return figure


def g6pd() -> Figure:
    figure, (cases, plane) = panels("G6PD deficiency protects, but rules out primaquine", 1, 2, 5.6)
    vd.sweep(G6PD, {"sigma": (0, 1, 51), "p": [0, 0.1, 0.3, 1]}, "equilibrium(prevalence)").plot(ax=cases)
    vd.bifurcate(G6PD, {"sigma": (0, 1), "p": (0, 1)}).plot(ax=plane)
    cases.set(xlabel=r"relative susceptibility, $\sigma$", ylabel="infectious share of humans")
    plane.set(xlabel=r"relative susceptibility, $\sigma$", ylabel="share with the deficiency, $p$")
    return figure


if __name__ == "__main__":
    main(__doc__, claims, [seasons, g6pd])
