"""Pongsumpun and Tang (2007). Transmission model for Plasmodium vivax malaria: conditions for bifurcation."""

import math
from collections.abc import Iterator

from _shared import Claim, fate, finding, main, near_endemic, number, panels, statement
from matplotlib.figure import Figure

import vivaxdyn as vd

YEAR = 365
PRINTED = vd.load("vector-delay")
APPROXIMATE = vd.load("vector-delay-approximate")
CONSERVING = vd.load("vector-delay-conserving")
DISTANT_START = PRINTED.with_scenario("fig4").with_values(S_h=0.9, I_h=0.01, D_h=0.01, I_v=0.01)


def claims() -> Iterator[Claim]:
    no_delay = PRINTED.with_scenario("fig2")
    yield number("G with no delay", "1.85", vd.r0(no_delay).host_to_host, "The print seems to be cut, not rounded.")
    critical = vd.r0(PRINTED, solve_for="tau").critical
    assert critical is not None
    yield number("Longest delay with an endemic state, days", "15.5", critical.values[0])
    yield number("Period of the spiral with no delay, years", "5.5", period(no_delay))
    yield number("Period at tau = 10 with I_h not delayed, years", "10", period(APPROXIMATE))
    remark = "The paper seems to have used the approximation that it states after 4d."
    yield number("Period at tau = 10 with 4d as printed, years", "10", period(PRINTED), remark)
    for scenario, label, printed, remark in [
        ("fig4", "Fig. 4", "18829", ""),
        ("fig5", "Fig. 5 with r5 = 1/30", "20365", "Probably a misprint of r5: Fig. 4's value gives the printed G."),
        ("fig5-corrected", "Fig. 5 with r5 = 1/3", "20365", ""),
    ]:
        model = PRINTED.with_scenario(scenario)
        yield number(f"G, {label}", printed, vd.r0(model).host_to_host, remark)
        yield from stability(model, label, "a limit cycle" if scenario == "fig4" else "chaos")
    example = vd.check(DISTANT_START).ranges["I_v"].counter_example
    remark = "From the history (0.9, 0.01, 0.01, 0.01). 4d leaves out the mosquitoes that are incubating."
    left = example.time if example else "none found"
    yield statement("Day on which I_v passes 1, Fig. 4", "it stays in [0, 1]", left, example is None, remark)
    yield finding("What becomes of that solution", fate(DISTANT_START, 50))


def period(model: vd.Model) -> float:
    """Of the slowest spiral around the endemic state, in years."""
    return 2 * math.pi / next(abs(root.imag) for root in vd.equilibria(model).endemic.roots if root.imag) / YEAR


def stability(model: vd.Model, label: str, printed: str) -> Iterator[Claim]:
    endemic = vd.equilibria(model).endemic
    remark = "The endemic state is stable. The figure may show a transient, or the error of a numerical method."
    yield statement(f"Rightmost root, per day, {label}", printed, endemic.roots[0].real, not endemic.stable, remark)
    used = model.parameters["gamma_v"]
    diagram = vd.bifurcate(model, {"gamma_v": (used, 400)}, cycles=False)
    hopf = min(point.parameters["gamma_v"] for point in diagram.points if point.kind == "hopf")
    yield statement(f"Oscillation starts at gamma_v, {label}", f"{used:g} or less", hopf, hopf <= used)


def series_and_planes(title: str, models: dict[str, vd.Model], days: float) -> Figure:
    figure, axes = panels(title, 2, 3)
    for model in models.values():
        solution = vd.simulate(model, days, points=4001)
        for ax, name in zip(axes[:3], ["I_h", "D_h", "I_v"], strict=True):
            solution.plot(name, ax=ax)
        for ax, (y, x) in zip(axes[3:], [("D_h", "I_h"), ("I_v", "I_h"), ("I_v", "D_h")], strict=True):
            solution.plot(y, x, ax=ax).locator_params(nbins=4)
    axes[0].legend(list(models), frameon=False)
    return figure


def fig2() -> Figure:
    models = {"no delay": near_endemic(PRINTED.with_scenario("fig2"), 0.03)}
    return series_and_planes("Fig. 2: a spiral into the endemic state (start chosen)", models, 60 * YEAR)


def fig3() -> Figure:
    models = {"4d as printed": near_endemic(PRINTED, 0.03), "$I_h$ not delayed": near_endemic(APPROXIMATE, 0.03)}
    return series_and_planes("Fig. 3: a delay of 10 days lengthens the period (start chosen)", models, 60 * YEAR)


def fig4() -> Figure:
    models = {"4d as printed": PRINTED.with_scenario("fig4")}
    return series_and_planes("Fig. 4: the solution comes to rest (start chosen)", models, YEAR)


def fig5() -> Figure:
    models = {"$r_5$ = 1/30, as printed": PRINTED.with_scenario("fig5")}
    return series_and_planes("Fig. 5: the oscillation dies away (start chosen)", models, 2 * YEAR)


def fig5_corrected() -> Figure:
    models = {"$r_5$ = 1/3": PRINTED.with_scenario("fig5-corrected")}
    return series_and_planes("Fig. 5 with the values that give its G (start chosen)", models, YEAR)


def leaving_the_range() -> Figure:
    figure, axes = panels("Fig. 4's values, from a start far from the endemic state", 1, 2)
    vd.simulate(DISTANT_START, 36).plot("I_v", ax=axes[0])
    # The parameters alone, so that the start is the same and S_v follows from it.
    vd.simulate(CONSERVING.with_values(DISTANT_START.parameters), 36).plot("I_v", ax=axes[1])
    axes[0].set_title("4d as printed")
    axes[1].set(title="Mosquitoes conserved (3a and 3b)", ylim=(0, 1))
    return figure


if __name__ == "__main__":
    main(__doc__, claims, [fig2, fig3, fig4, fig5, fig5_corrected, leaving_the_range])
