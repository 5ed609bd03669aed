"""Chamchod and Beier (2013). Modeling Plasmodium vivax: relapses, treatment, seasonality, and G6PD deficiency."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from _shared import Claim, finding, main, number, panels, statement
from matplotlib.figure import Figure

import vivaxdyn as vd


def in_days(name: str) -> vd.Model:
    """The paper's figures vary durations, so two of the rates are made to follow from those."""
    sections = vd.load(name).to_dict()
    sections["parameters"] |= {
        "incubation": {"value": 15, "unit": "day"},
        "latency": {"value": 60, "unit": "day"},
    }
    return vd.Model(**sections).with_values(phi="365/incubation", omega="365/latency")


BASE, SEASONAL, G6PD = map(in_days, ["hypnozoite", "hypnozoite-seasonal", "hypnozoite-g6pd"])
LATENCIES = [15, 30, 60, 120, 240]
SETTLED = 500  # years, after which the seasonal solutions repeat


def claims() -> Iterator[Claim]:
    yield from baseline_claims()
    yield from age_claims()
    yield from seasonal_claims()
    yield from g6pd_claims()


def endemic(scenario: str, name: str) -> float:
    return vd.equilibria(BASE.with_scenario(scenario)).endemic.outputs[name]


def baseline_claims() -> Iterator[Claim]:
    remark = "It counts each change of stage as a generation."
    yield finding("The paper's R0 formula", endemic("tropical", "R0_paper"), remark)
    yield finding("R0 from host to host", vd.r0(BASE).host_to_host, "The two pass 1 together.")
    prevalence = {name: 100 * endemic(name, "prevalence") for name in ["tropical", "temperate", "resistance"]}
    yield number("Prevalence, Table 1, %", "2.25", prevalence["tropical"], "The paper gives it as approximate.")
    remark = "A quarter of the print. Table 1 has both N = 50,000 and 5 people on each of 40,000 km², four times that."
    yield number("Prevalence with primaquine, %", "8.8", prevalence["tropical"], remark)
    yield number("Prevalence without primaquine, %", "56", 100 * endemic("no-primaquine", "prevalence"), remark)
    for name, printed, sign in [("temperate", "lower than tropical", -1), ("resistance", "higher than without", 1)]:
        holds = sign * (prevalence[name] - prevalence["tropical"]) > 0
        yield statement(f"Prevalence, {name}, %", printed, prevalence[name], holds)
    for axis, name in enumerate(["incubation", "latency"]):
        yield trend(f"Infectious humans as {name} lengthens, Fig. 3b", "fall", durations(), axis)


def age_claims() -> Iterator[Claim]:
    yield number("Mean age at infection, tropical, years", "2", endemic("tropical", "mean_age"))
    tropical, temperate = endemic("fig3d-tropical", "mean_age"), endemic("fig3d-temperate", "mean_age")
    remark = "With m = 0.13 and 150 days to relapse, as quoted. The print may describe the curve's short latencies."
    yield statement("Mean age, Fig. 3d, tropical, years", "under 4", tropical, tropical < 4, remark)
    five_weeks = vd.equilibria(BASE.with_values(m=0.13, latency=35)).endemic.outputs["mean_age"]
    yield finding("The same with 35 days to relapse", five_weeks)
    remark = "At 150 days. The curve then climbs through the printed range, to the lifespan of 70 when infection ends."
    yield statement("Mean age, Fig. 3d, temperate, years", "30 to 70", temperate, 30 <= temperate <= 70, remark)


def seasonal_claims() -> Iterator[Claim]:
    measures = ["peak_time(I)", "max(I)", "peak_time(L)", "max(L)"]
    peaks = vd.sweep(SEASONAL, {"latency": LATENCIES}, measures, after=SETTLED, until=SETTLED + 1)
    usual = LATENCIES.index(60)
    # In months from the middle of the dry season.
    months = {name: 12 * ((peaks[f"peak_time({name})"] + 0.5) % 1 - 0.5) for name in "IL"}
    for name, printed, (earliest, latest) in [("I", "a few months before", (-4, -1)), ("L", "near it", (-1, 1))]:
        month = months[name][usual]
        claim = f"Peak of {name}, months after the middle of the dry season"
        yield statement(claim, printed, month, earliest < month < latest)
        yield finding(f"Peak of {name}, people", peaks[f"max({name})"][usual])
    heights, carriers = peaks["max(I)"], peaks["max(L)"]
    for claim, printed, values, holds in [
        ("Peak of L", "highest in between", carriers, 0 < carriers.argmax() < len(LATENCIES) - 1),
        ("Month of L's peak", "later", months["L"], (np.diff(months["L"]) > 0).all()),
        ("Peak of I", "lower", heights, (np.diff(heights) < 0).all()),
        ("Month of I's peak", "no later", months["I"], months["I"][-1] <= months["I"][0]),
    ]:
        computed = ", ".join(f"{value:.4g}" for value in values)
        yield statement(f"{claim} as latency lengthens", printed, computed, holds, f"At {LATENCIES} days (chosen).")


def g6pd_claims() -> Iterator[Claim]:
    found = vd.equilibria(G6PD)
    remark = "With p = 0.1, sigma = 0.7, m1 = 0.63 and m2 = 0.18 (chosen)."
    yield finding("R0 from host to host, G6PD", vd.r0(G6PD).host_to_host, remark)
    for name in ["I1", "I2"]:
        yield finding(f"Endemic {name}", found.endemic.state[name])
    remark = "The groups share their mosquitoes, so neither is infected alone when sigma > 0 and 0 < p < 1."
    yield statement("Steady states, G6PD", "4", str(len(found)), len(found) == 4, remark)
    yield trend("Infectious humans as protection weakens, Fig. 5a", "rise", protection(), 1)
    for sigma, printed, panel in [(0.7, "rise", "b"), (0.3, "fall", "c")]:
        yield trend(f"Infectious humans as deficiency spreads, Fig. 5{panel}", printed, deficiency(sigma), 0)
        yield trend(f"Infectious humans as latency lengthens, Fig. 5{panel}", "fall", deficiency(sigma), 1)
    late = vd.sweep(G6PD.with_values(latency=300), {"p": [0, 0.4]}, "equilibrium(infectious)")
    computed = "{:.4g} and {:.4g}".format(*late["equilibrium(infectious)"])
    remark = "Fig. 5b's trend reverses here, beyond the 20 to 200 days chosen for the figure."
    yield finding("Infectious humans at p = 0 and 0.4, with 300 days to relapse", computed, remark)


def trend(claim: str, printed: str, surface: vd.Sweep, axis: int) -> Claim:
    """Which way a surface slopes along one axis, where it is not flat."""
    steps = np.diff(surface[surface.settings["measures"][0]], axis=axis)
    computed = " and ".join(word for word, sign in [("rise", 1), ("fall", -1)] if (sign * steps > 1e-6).any())
    return statement(claim, printed, computed, computed == printed)


@cache
def durations() -> vd.Sweep:
    return vd.sweep(BASE, {"incubation": (10, 40, 16), "latency": (20, 300, 29)}, "equilibrium(I)")


@cache
def protection() -> vd.Sweep:
    return vd.sweep(G6PD, {"p": (0, 1, 21), "sigma": (0, 1, 21)}, "equilibrium(infectious)")


@cache
def deficiency(sigma: float) -> vd.Sweep:
    return vd.sweep(
        G6PD.with_values(sigma=sigma), {"p": (0, 0.4, 17), "latency": (20, 200, 13)}, "equilibrium(infectious)"
    )


def fig3() -> Figure:
    figure, (a, b, c, d) = panels("Fig. 3: strains and treatment (start chosen)", 2, 2, width=5.4)
    for ax, title, labels in [
        (a, "(a) Strains", {"tropical": "tropical", "temperate": "temperate"}),
        (c, "(c) Treatment", {"tropical": "primaquine", "resistance": "resistance", "no-primaquine": "no primaquine"}),
    ]:
        for scenario in labels:
            vd.simulate(BASE.with_scenario(scenario), 40).plot("I", ax=ax)
        ax.legend(list(labels.values()), frameon=False, ncols=3, loc="upper left")
        ax.set(title=title, ylim=(0, 1.15 * ax.get_ylim()[1]))
    durations().plot(ax=b).set_title("(b) Infectious humans at equilibrium")
    ages = {"incubation": [15, 27], "latency": (20, 200, 73)}
    vd.sweep(BASE.with_values(m=0.13), ages, "equilibrium(mean_age)").plot(ax=d)
    d.legend(["tropical", "temperate"], frameon=False)
    d.set(title="(d) Mean age at infection, $m$ = 0.13", ylabel="mean age (year)")
    return figure


def fig4() -> Figure:
    figure, axes = panels("Fig. 4: the seasons; each whole year is the middle of a dry season", 2, 3)
    times = np.linspace(SETTLED, SETTLED + 2, 401)
    solution = vd.simulate(SEASONAL, times[-1], points=times)
    for ax, letter, name in zip(axes, "abc", ["recruitment", "L", "I"], strict=False):
        solution.plot(name, ax=ax).set_title(f"({letter})")
    for solution in vd.simulate_many(SEASONAL, {"latency": LATENCIES}, times[-1], points=times):
        solution.plot("L", ax=axes[3]).set_title("(d)")
        solution.plot("I", ax=axes[4]).set_title("(e)")
    for ax in axes:
        ax.set_xticks(times[::100], ["0", "0.5", "1", "1.5", "2"])
    axes[5].legend(axes[4].lines, map(str, LATENCIES), title="Latency, days (chosen)", frameon=False, loc="center")
    axes[5].set_axis_off()
    return figure


def fig5() -> Figure:
    figure, (a, b, c) = panels("Fig. 5: infectious humans with G6PD deficiency", 1, 3)
    protection().plot(ax=a).set_title("(a) 60 days to relapse")
    deficiency(0.7).plot(ax=b).set_title(r"(b) Weak protection, $\sigma$ = 0.7")
    deficiency(0.3).plot(ax=c).set_title(r"(c) Strong protection, $\sigma$ = 0.3")
    return figure


if __name__ == "__main__":
    main(__doc__, claims, [fig3, fig4, fig5])
