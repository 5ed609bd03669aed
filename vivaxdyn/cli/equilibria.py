"""`equilibria`."""

import click

import vivaxdyn as vd
from vivaxdyn.cli.common import gives_result, takes_model


@click.command()
@takes_model
@gives_result
def equilibria(model: "vd.Model") -> "vd.Equilibria":
    """Find every equilibrium within the states' ranges, with its stability."""
    return vd.equilibria(model)
