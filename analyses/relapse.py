"""Pongsumpun and Tang (2007). Mathematical model for the transmission of Plasmodium vivax malaria."""

import math
from collections.abc import Iterator

import numpy as np
from _shared import Claim, finding, main, near_endemic, number, panels, statement
from matplotlib.figure import Figure

import vivaxdyn as vd

YEAR = 365
MODELS = {name: vd.load("relapse", f"fig{name}") for name in ["2a", "2b", "3a", "3b", "4a", "4b"]}


def claims() -> Iterator[Claim]:
    endemic = {name: vd.equilibria(model).endemic for name, model in MODELS.items()}
    for name, printed, remark in [
        ("2a", "38.6", ""),
        ("2b", "38.7", "r4 cancels from X0/R, so Figs. 2a and 2b have the same value."),
        ("3a", "38.6", ""),
        ("3b", "38.5", "The print seems to be cut, not rounded."),
    ]:
        yield number(f"X0/R, Fig. {name}", printed, endemic[name].outputs["R0_paper"], remark)
    remark = "X0/R counts a relapse as a new infection, and this does not. They pass 1 together."
    yield finding("R0 from host to host, Fig. 2", vd.r0(MODELS["2a"]).host_to_host, remark)
    for name, state in endemic.items():
        root = state.roots[0]
        remark = "The paper has no equation for the delay: it is read as r2*D_h(t - tau)." if name[0] == "4" else ""
        computed = f"{root.real:.9g} ± {abs(root.imag):.9g}i"
        holds = state.stable and root.imag
        yield statement(f"Rightmost root, per day, Fig. {name}", "a stable spiral", computed, holds, remark)
    remark = "Read as the turns made while the slowest mode shrinks tenfold."
    yield tighter("Longer immunity, Fig. 2", MODELS["2a"], MODELS["2b"], remark)
    yield tighter("Later relapse, Fig. 3", MODELS["3a"], MODELS["3b"], "Immunity also lasts longer in 3b.")
    yield tighter("Longer delay, Fig. 4", MODELS["4a"], MODELS["4b"], "Immunity also lasts longer in 4b.")
    same_immunity = MODELS["3b"].with_values(r4=MODELS["3a"].parameters["r4"])
    yield finding("Turns in Fig. 3b with 3a's immunity", turns(same_immunity), "Immunity, not relapse, parts the two.")
    yield finding("Turns in Fig. 4b with no delay", turns(MODELS["4b"].with_values(tau=0)))


def turns(model: vd.Model) -> float:
    root = vd.equilibria(model).endemic.roots[0]
    return math.log(10) * abs(root.imag / root.real) / (2 * math.pi)


def tighter(claim: str, first: vd.Model, second: vd.Model, remark: str) -> Claim:
    before, after = turns(first), turns(second)
    return statement(claim, "a more marked spiral", f"from {before:.3g} to {after:.3g} turns", after > before, remark)


def portraits(name: str, years: float) -> Figure:
    figure, axes = panels(f"Fig. {name}: spirals into the endemic state (start chosen)", 1, 2, width=4.8)
    times = years * YEAR * np.linspace(0, 1, 6001) ** 2
    for ax, panel in zip(axes, [f"{name}a", f"{name}b"], strict=True):
        model = MODELS[panel]
        vd.simulate(near_endemic(model, 0.2), times[-1], points=times).plot("D_h", "I_h", ax=ax).locator_params(nbins=4)
        relapse, immunity = (1 / model.parameters[rate] / YEAR for rate in ["r2", "r4"])
        delay = model.parameters["tau"] / YEAR
        ax.set_title(f"({panel[1]}) years: relapse {relapse:g}, immunity {immunity:g}, delay {delay:g}")
    return figure


def fig2() -> Figure:
    return portraits("2", 10)


def fig3() -> Figure:
    return portraits("3", 10)


def fig4() -> Figure:
    return portraits("4", 110)


if __name__ == "__main__":
    main(__doc__, claims, [fig2, fig3, fig4])
