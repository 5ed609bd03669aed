"""Writes a model in another format."""

import tomli_w

from vivaxdyn.codegen.latex import latex_document
from vivaxdyn.codegen.xpp import xpp_file
from vivaxdyn.errors import InputError, suggestion
from vivaxdyn.model.model import Model


def convert(model: Model, to: str) -> str:
    """The text of a whole file in the format `to`: "toml", "xpp", "latex" or "julia"."""
    writers = {"toml": _toml_file, "xpp": xpp_file, "latex": latex_document, "julia": _julia_script}
    if to not in writers:
        raise InputError(f"There is no format '{to}'.{suggestion(to, writers)}")
    return writers[to](model)


def _toml_file(model: Model) -> str:
    return tomli_w.dumps(model.to_dict())


def _julia_script(model: Model) -> str:
    from vivaxdyn.codegen.julia import julia_script

    return julia_script(model)
