"""`models` and `show`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import vivaxdyn as vd
from vivaxdyn.cli.common import json_option, out_option, takes_model

if TYPE_CHECKING:
    from vivaxdyn.result import Table


@click.command()
@json_option
@out_option
def models(as_json: bool, out: Path | None) -> None:
    """List the catalogue."""
    from vivaxdyn.result import Table

    loaded = {name: vd.load(name) for name in vd.models()}
    entries = [
        {"name": name, "title": model.name, "states": list(model.states), "scenarios": list(model.scenarios)}
        for name, model in loaded.items()
    ]
    rows = [(name, model.name, ", ".join(model.scenarios)) for name, model in loaded.items()]
    _present("models", {"models": entries}, [Table("", ("name", "model", "scenarios"), rows)], as_json, out)


@click.command()
@takes_model
@json_option
@out_option
def show(model: "vd.Model", as_json: bool, out: Path | None) -> None:
    """Show a model's equations, parameters and scenarios."""
    from vivaxdyn.description import describe

    content = {"model": model.to_dict(), "parameters": dict(model.parameters), "states": dict(model.states)}
    _present("model", content | {"scenarios": list(model.scenarios)}, describe(model), as_json, out)


def _present(name: str, content: dict[str, Any], tables: "list[Table]", as_json: bool, out: Path | None) -> None:
    from vivaxdyn.files import write_text
    from vivaxdyn.result import FORMAT, text_tables

    document = json.dumps({"format": FORMAT, **content, "settings": {}, "warnings": []}, allow_nan=False)
    click.echo(document if as_json else text_tables(tables))
    if out is not None:
        write_text(out / f"{name}.json", document + "\n")
