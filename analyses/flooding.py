"""Pongsumpun (2015). Mathematical model of malaria with flooding in Thailand."""

from collections.abc import Iterator

import numpy as np
from _shared import Claim, finding, main, number, panels, statement
from matplotlib.figure import Figure

import vivaxdyn as vd

MODEL = vd.load("flooding")
PRINTED_STATE = {"S_h": "0.01", "E_h": "0.0006", "I_h": "0.0006", "I_vf": "0.5", "I_vn": "0.2"}
TRANSMISSION = {"halved (chosen)": "low-transmission", "as printed": "endemic", "doubled (chosen)": "high-transmission"}


def claims() -> Iterator[Claim]:
    remark = "The paper's own formula gives the computed value. No cause was found."
    yield number("R0, Fig. 2", "493", vd.r0(MODEL).host_to_host, remark)
    low, endemic, high = (vd.equilibria(MODEL.with_scenario(name)).endemic.state for name in TRANSMISSION.values())
    for name, printed in PRINTED_STATE.items():
        yield number(f"Endemic {name}", printed, endemic[name])
    halved = vd.equilibria(MODEL.with_values(N_h=5000)).endemic
    remark = f"It rounds to the print, so Fig. 2 may use other values. But R0 is then {halved.outputs['R0_paper']:.4g}."
    yield finding("Endemic state with N_h halved", ", ".join(f"{value:.3g}" for value in halved.state.values()), remark)
    free = vd.equilibria(MODEL.with_scenario("disease-free"))[0]
    remark = f"The values are not printed. Those chosen give R0 = {free.outputs['R0_paper']:.3g}."
    yield statement("Rightmost root, per day, Fig. 1", "infection dies out", free.roots[0].real, free.stable, remark)
    for name, printed, sign in [("S_h", "falls", -1), ("E_h", "rises", 1), ("I_h", "rises", 1)]:
        computed = ", ".join(f"{state[name]:.4g}" for state in (low, endemic, high))
        holds = sign * low[name] < sign * endemic[name] < sign * high[name]
        yield statement(f"Endemic {name} as transmission rises, Fig. 3", printed, computed, holds, "Values chosen.")
    ratio = endemic["I_vf"] / endemic["I_vn"]
    remark = "It follows from gamma_vf > gamma_vn: recruitment cancels from equations 9-13."
    yield statement("I_vf/I_vn at the endemic state", "above 1", ratio, ratio > 1, remark)


def series(title: str, scenarios: dict[str, str], years: float, log: bool = False) -> Figure:
    figure, axes = panels(title, 2, 3)
    times = np.geomspace(1, 365 * years, 1001)
    for scenario in scenarios.values():
        solution = vd.simulate(MODEL.with_scenario(scenario), times[-1], points=times)
        for ax, name in zip(axes, MODEL.states, strict=False):
            solution.plot(name, log=log, ax=ax).set_xscale("log")
            ax.minorticks_off()
    axes[-1].legend(axes[0].lines, list(scenarios), title="Transmission rates", frameon=False, loc="center")
    axes[-1].set_axis_off()
    return figure


def fig1() -> Figure:
    return series("Fig. 1: infection dies out (start chosen)", {"divided by 25 (chosen)": "disease-free"}, 400)


def fig2() -> Figure:
    return series("Fig. 2: infection persists (start chosen)", {"as printed": "endemic"}, 30, log=True)


def fig3() -> Figure:
    return series("Fig. 3: three levels of transmission (start chosen)", TRANSMISSION, 30, log=True)


if __name__ == "__main__":
    main(__doc__, claims, [fig1, fig2, fig3])
