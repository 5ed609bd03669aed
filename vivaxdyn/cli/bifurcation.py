"""`bifurcate`."""

import click

import vivaxdyn as vd
from vivaxdyn.cli.common import gives_result, named_numbers, takes_model


@click.command()
@takes_model
@click.option("--vary", multiple=True, required=True, metavar="NAME=LO:HI", help="The free parameter; twice for two.")
@click.option("--at", multiple=True, metavar="NAME=VALUE", help="Solve every branch exactly at this value.")
@click.option("--no-cycles", is_flag=True, help="Follow equilibria only.")
@click.option("--engine", type=click.Choice(["native", "pydstool"]), default="native", show_default=True)
@gives_result
def bifurcate(
    model: "vd.Model", vary: tuple[str, ...], at: tuple[str, ...], no_cycles: bool, engine: str
) -> "vd.Diagram":
    """Trace the bifurcation diagram: equilibria, special points and limit cycles."""
    ranges = {name: (low, high) for name, (low, high) in (named_numbers("--vary", text, "NAME=LO:HI") for text in vary)}
    if len(ranges) < len(vary):
        raise vd.InputError("--vary names the same parameter twice. Give each one once.")
    places: dict[str, list[float]] = {}
    for name, values in (named_numbers("--at", text, "NAME=VALUE") for text in at):
        places.setdefault(name, []).extend(values)
    return vd.bifurcate(model, ranges, at=places, cycles=not no_cycles, engine=engine)
