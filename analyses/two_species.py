"""Pongsumpun and Tang (2009). Mathematical model of Plasmodium vivax and Plasmodium falciparum malaria."""

from collections.abc import Iterator
from functools import cache

from _shared import Claim, main, number, panels, statement
from matplotlib.figure import Figure

import vivaxdyn as vd

YEAR = 365
ENDEMIC = vd.load("two-species", "endemic")
DISEASE_FREE = vd.load("two-species", "disease-free")


def claims() -> Iterator[Claim]:
    remark = "It may have been rounded twice, through 0.45."
    yield number("R0, Fig. 3", "0.5", vd.r0(DISEASE_FREE).host_to_host, remark)
    remark = "Both species share one infectious class, so this is their joint number."
    yield number("R0, Fig. 4", "10.96", vd.r0(ENDEMIC).host_to_host, remark)
    endemic = vd.equilibria(ENDEMIC).endemic
    remark = "With mu_h = 1/(365*65), which the paper rounds to 0.0000421."
    for name, printed in {"S_h": "0.0981393", "I_h": "0.0101401", "D_h": "0.113396", "I_v": "0.0706756"}.items():
        yield number(f"Endemic {name}", printed, endemic.state[name], remark)
    free = vd.equilibria(DISEASE_FREE)[0]
    yield statement("Rightmost root, per day, Fig. 3", "infection dies out", free.roots[0].real, free.stable)
    spiral = next(root for root in endemic.roots if root.imag)
    computed = f"{spiral.real:.7g} ± {abs(spiral.imag):.7g}i"
    yield statement("Complex roots, per day, Fig. 4", "a damped oscillation", computed, endemic.stable)
    (threshold,) = diagram().points
    at_threshold = diagram().model.with_values(threshold.parameters)
    remark = f"The only bifurcation in Fig. 5, and a {threshold.direction} one."
    yield number("R0 at which stability changes hands", "1", vd.r0(at_threshold).host_to_host, remark)


@cache
def diagram() -> vd.Diagram:
    """The paper does not say how it varies R0. Here both rates into humans fall from Fig. 4's, in proportion."""
    return vd.bifurcate(ENDEMIC.with_values(gamma_hv="gamma_hf*0.1/0.14"), {"gamma_hf": (0, 0.14)})


def series(title: str, model: vd.Model) -> Figure:
    figure, axes = panels(title, 2, 2)
    solution = vd.simulate(model, 10 * YEAR, points=2001)
    for ax, name in zip(axes, model.states, strict=True):
        solution.plot(name, ax=ax)
    return figure


def fig3() -> Figure:
    return series("Fig. 3: infection dies out (start chosen)", DISEASE_FREE)


def fig4() -> Figure:
    return series("Fig. 4: infection persists (start chosen)", ENDEMIC)


def fig5() -> Figure:
    figure, axes = panels("Fig. 5: the equilibria against $R_0$", 2, 2, width=5.4)
    for ax, name in zip(axes, ENDEMIC.states, strict=True):
        diagram().plot(name, "host_to_host", ax=ax)
    return figure


if __name__ == "__main__":
    main(__doc__, claims, [fig3, fig4, fig5])
