"""`doctor`."""

from pathlib import Path

import click

import vivaxdyn as vd
from vivaxdyn.cli.common import json_option, out_option, present_tables


@click.command()
@json_option
@out_option
def doctor(as_json: bool, out: Path | None) -> None:
    """Show which engines and extras work on this machine."""
    from vivaxdyn.doctor import diagnose
    from vivaxdyn.result import plain

    diagnosis = diagnose()
    present_tables("doctor", plain(diagnosis), diagnosis.tables(), as_json, out)
    if diagnosis.error:
        raise vd.ComputationError(diagnosis.error)
