"""`convert`."""

from pathlib import Path

import click

import vivaxdyn as vd
from vivaxdyn.cli.common import json_document, json_option, takes_model

_SUFFIXES = {"toml": ".toml", "xpp": ".ode", "latex": ".tex", "julia": ".jl"}


@click.command()
@takes_model
@click.option("--to", required=True, type=click.Choice(list(_SUFFIXES), case_sensitive=False), help="The format.")
@json_option
@click.option("--out", type=Path, metavar="DIR", help="Write model.toml, .ode, .tex or .jl to this folder instead.")
def convert(model: "vd.Model", to: str, as_json: bool, out: Path | None) -> None:
    """Write a model as TOML, XPPAUT, LaTeX or Julia."""
    from vivaxdyn.files import write_text

    text = vd.convert(model, to)
    if out is not None:
        target = out / f"model{_SUFFIXES[to]}"
        source = Path(click.get_current_context().params["source"])
        if target.exists() and source.exists() and target.samefile(source):
            raise vd.InputError(f"--out {out} would replace {source}, which is being converted. Choose another folder.")
        write_text(target, text)
        click.echo(f"Wrote {target}", err=True)
    if as_json:
        click.echo(json_document({"model": model, "text": text, "settings": {"to": to}}))
    elif out is None:
        # As bytes: the text is a UTF-8 file, whatever the terminal's locale.
        click.echo(text.encode(), nl=False)
