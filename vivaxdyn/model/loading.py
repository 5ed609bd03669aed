"""Finds a model by catalogue name or path, and reads it."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vivaxdyn.errors import InputError, ModelError, suggestion
from vivaxdyn.files import PathLike
from vivaxdyn.model.model import Model
from vivaxdyn.model.sections import TABLE_KEYS

_CATALOGUE = Path(__file__).parents[1] / "catalogue"
MAX_EXTENDS = 20


def models() -> tuple[str, ...]:
    """The names in the catalogue."""
    return tuple(sorted(path.stem for path in _CATALOGUE.glob("*.toml")))


def load(source: PathLike, scenario: str | None = None) -> Model:
    """The model with this catalogue name or in this file, optionally with one of its scenarios applied."""
    path = _find(source, Path())
    document = _read(path, ())
    try:
        model = Model(**{"name": path.stem, **document})
        return model if scenario is None else model.with_scenario(scenario)
    except ModelError as error:
        raise ModelError(f"{source}{_line_of(path, error.place)}: {error}", error.place) from None


def _find(source: PathLike, folder: Path) -> Path:
    if isinstance(source, str) and source in models():
        return _CATALOGUE / f"{source}.toml"
    if not (folder / source).is_file():
        raise InputError(f"'{source}' is neither a file nor a catalogue model.{suggestion(str(source), models())}")
    return folder / source


def _read(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in children or len(children) > MAX_EXTENDS:
        raise ModelError(f"{path}: 'extends' runs in a circle, or through more than {MAX_EXTENDS} files.")
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise ModelError(f"{path} is not a model file: {error}.") from None
    if "extends" not in document:
        return document
    parent = _read(_find(str(document.pop("extends")), path.parent), (*children, path.resolve()))
    return _merged(parent, document)


def _merged(parent: Mapping[str, Any], child: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**parent, **child}
    for key in TABLE_KEYS:
        if isinstance(parent.get(key), dict) and isinstance(child.get(key), dict):
            merged[key] = parent[key] | child[key]
    return merged


def _line_of(path: Path, place: tuple[str, ...]) -> str:
    lines, found = path.read_text(encoding="utf-8-sig").splitlines(), 0
    for key in place[:2]:
        starts_entry = re.compile(rf"\s*\[*\s*[\"']?{re.escape(key)}[\"']?\s*[]=.]").match
        found = next((count for count in range(found + 1, len(lines) + 1) if starts_entry(lines[count - 1])), found)
    return f", line {found}" if found else ""
