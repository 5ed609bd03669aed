"""Lays one file's sections, or the caller's choices, over those of another."""

from collections.abc import Mapping, Sequence
from typing import Any

from vivaxdyn.errors import InputError, suggestion
from vivaxdyn.model.sections import DECLARING, TABLE_KEYS, named_entries
from vivaxdyn.model.spelling import plain_name


def merged(parent: Mapping[str, Any], child: Mapping[str, Any]) -> dict[str, Any]:
    """The child's entries replace or add to the parent's. A new value keeps the old range, description and unit."""
    old, new = ({key: named_entries(side.get(key), (key,)) for key in TABLE_KEYS} for side in (parent, child))
    for section, key in DECLARING.items():
        # A name may change its kind: a constant rate can become a seasonal definition.
        moved = {name for other in DECLARING if other != section for name in new[other]}
        old[section] = {name: entry for name, entry in old[section].items() if name not in moved}
        for name in old[section].keys() & new[section].keys():
            new[section][name] = _as_table(old[section][name], key) | _as_table(new[section][name], key)
    return {**parent, **child} | {key: old[key] | new[key] for key in TABLE_KEYS if key in parent or key in child}


def with_epidemic(
    sections: dict[str, Any], infected: Sequence[str] | None, vector: Sequence[str] | None
) -> dict[str, Any]:
    epidemic = dict(sections.get("epidemic", {}))
    if infected is not None:
        kept = epidemic["infected"] = _states(sections, "infected", infected)
        if isinstance(epidemic.get("vector"), list):
            epidemic["vector"] = [name for name in epidemic["vector"] if plain_name(str(name)) in kept]
        terms = named_entries(epidemic.get("new_infections"), ("epidemic", "new_infections"))
        epidemic["new_infections"] = {name: term for name, term in terms.items() if name in kept}
    if vector is not None:
        if "infected" not in epidemic:
            raise InputError("vector: name the infected states too, those of the vector among them (--infected).")
        epidemic["vector"] = _states(sections, "vector", vector)
    return sections | {"epidemic": epidemic} if epidemic else sections


def _states(sections: Mapping[str, Any], argument: str, given: Sequence[str]) -> list[str]:
    states = sections.get("states", {})
    names = [plain_name(str(name)) for name in ([given] if isinstance(given, str) else given)]
    for name in names:
        if name not in states:
            raise InputError(f"{argument}: '{name[:60]}' is not a state of the model.{suggestion(name, states)}")
    return names


def _as_table(entry: Any, key: str) -> dict[str, Any]:
    return entry if isinstance(entry, dict) else {key: entry}
