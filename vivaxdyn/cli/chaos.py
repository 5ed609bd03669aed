"""`lyapunov` and `orbits`."""

import click

import vivaxdyn as vd
from vivaxdyn.cli.common import gives_result, named_numbers, takes_model


@click.command()
@takes_model
@click.option("--count", type=int, metavar="N", help="How many of the leading exponents.  [default: up to 3]")
@click.option("--effort", type=float, default=1.0, metavar="X", help="Run X times as long.  [default: 1]")
@gives_result
def lyapunov(model: "vd.Model", count: int | None, effort: float) -> "vd.LyapunovExponents":
    """Estimate the leading Lyapunov exponents, and say whether the motion is chaotic."""
    return vd.lyapunov(model, count=count, effort=effort)


@click.command()
@takes_model
@click.option("--vary", required=True, metavar="NAME=LO:HI[:N]", help="The parameter, at N values.  [default N: 200]")
@click.option("--y", metavar="NAME", help="The state or definition.  [default: the first infected state]")
@click.option("--log", "plot_log", is_flag=True, help="Give the peaks a logarithmic axis.")
@gives_result
def orbits(model: "vd.Model", vary: str, y: str | None) -> "vd.OrbitDiagram":
    """Draw the orbit diagram: the attractor's peaks against a parameter."""
    name, numbers = named_numbers("--vary", vary, "NAME=LO:HI" if vary.count(":") == 1 else "NAME=LO:HI:N")
    return vd.orbit_diagram(model, {name: numbers}, y=y)
