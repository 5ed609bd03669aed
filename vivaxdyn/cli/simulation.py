"""`simulate`."""

from typing import Any

import click

import vivaxdyn as vd
from vivaxdyn.cli.common import gives_result, takes_model


@click.command()
@takes_model
@click.option("--until", type=float, required=True, metavar="T", help="The last time; the first is 0.")
@click.option("--points", type=int, metavar="N", help="How many equally spaced times to report.  [default: 1001]")
@click.option("--rtol", type=float, help="Relative tolerance.  [default: 1e-8]")
@click.option("--atol", type=float, help="Absolute tolerance.  [default: small states keep their digits]")
@click.option("--backend", type=click.Choice(["native", "julia"]), default="native", show_default=True)
@click.option("--method", metavar="NAME", help="explicit, stiff, or a Julia algorithm.  [default: automatic]")
@click.option("--y", "plot_y", multiple=True, metavar="NAME", help="What the figure shows.  [default: every state]")
@click.option("--x", "plot_x", metavar="NAME", help="Draw a phase portrait against this, in place of time.")
@click.option("--z", "plot_z", metavar="NAME", help="The third axis of a phase portrait.")
@click.option("--log", "plot_log", is_flag=True, help="Give the figure logarithmic axes.")
@gives_result
def simulate(model: "vd.Model", until: float, **options: Any) -> "vd.Solution":
    """Compute the time course of every state and definition."""
    return vd.simulate(model, until, **{name: value for name, value in options.items() if value is not None})
