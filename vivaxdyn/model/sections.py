"""Checks the sections of a model file, given as dicts, and parses them into a `Spec`."""

import math
import re
import sys
from collections.abc import Collection, Mapping
from numbers import Rational, Real
from typing import Any

from vivaxdyn.errors import ModelError, suggestion
from vivaxdyn.model.expression import Expr, names_in, number
from vivaxdyn.model.grammar import parse
from vivaxdyn.model.limits import MAX_NAME_LENGTH, MAX_NAMES, MAX_STATES, MAX_TOTAL_LENGTH
from vivaxdyn.model.spec import FORMAT, Epidemic, Event, Flow, Quantity, Scenario, Spec
from vivaxdyn.model.spelling import IDENTIFIER, plain_name, plain_signs, printable

Place = tuple[str, ...]

TEXT_KEYS = ("name", "description", "reference", "time_unit")
#: The sections that declare names -> the key of an entry's value.
DECLARING = {"parameters": "value", "states": "initial", "definitions": "value"}
TABLE_KEYS = (*DECLARING, "flows", "equations", "history", "epidemic", "scenarios")
_TOP_KEYS = ("format", "forcing_period", "events", *TEXT_KEYS, *TABLE_KEYS)


def mistake(place: Place, message: str) -> ModelError:
    """The error for a mistake under these keys, such as ("equations", "I")."""
    where = f"[{place[0]}] {'.'.join(key[:60] for key in place[1:])}" if len(place) > 1 else "".join(place)[:60]
    return ModelError(printable(f"{where}: {message}" if where else message), place)


def read_sections(document: Mapping[str, Any]) -> Spec:
    if document.get("format", FORMAT) != FORMAT:
        raise mistake(("format",), f"this vivaxdyn reads format {FORMAT}. A newer file needs a newer vivaxdyn.")
    _only(document, _TOP_KEYS, ())
    tables = {key: named_entries(document.get(key), (key,)) for key in TABLE_KEYS}
    if not tables["states"]:
        raise mistake((), "this is not a model: it needs [states], and [equations] or [flows].")
    check_counts(len(tables["states"]), sum(len(tables[section]) for section in DECLARING))
    if _formula_length([tables, document.get("events")]) > MAX_TOTAL_LENGTH:
        raise mistake((), f"the model's expressions pass the limit of {MAX_TOTAL_LENGTH:,} characters in all.")
    reader = _Reader(tables)
    flows = reader.flows(tables["flows"])
    equations = reader.by_state(tables["equations"], ("equations",))
    moving = {*equations, *(end for flow in flows for end in (flow.source, flow.target))}
    for name in reader.states:
        if name not in moving:
            raise mistake(
                ("states", name), 'this state has no equation or flow. If it is constant, give it the rate "0".'
            )
    return Spec(
        **{key: _text(document, key, ()) for key in TEXT_KEYS},
        forcing_period=reader.optional(document, "forcing_period", ()),
        parameters=reader.quantities(tables, "parameters"),
        states=reader.quantities(tables, "states"),
        definitions=reader.quantities(tables, "definitions"),
        flows=flows,
        equations=equations,
        history=reader.by_state(tables["history"], ("history",)),
        epidemic=None if document.get("epidemic") is None else reader.epidemic(tables["epidemic"]),
        events=reader.events(() if document.get("events") is None else document["events"]),
        scenarios={name: reader.scenario(name, values) for name, values in tables["scenarios"].items()},
    )


def check_counts(states: int, names: int) -> None:
    if states > MAX_STATES:
        raise mistake(("states",), f"the model has more than the limit of {MAX_STATES:,} states.")
    if names > MAX_NAMES:
        raise mistake((), f"the model has more than the limit of {MAX_NAMES:,} parameters, states and definitions.")


def _formula_length(content: Any, depth: int = 5) -> int:
    """Counted before anything is parsed. No expression lies deeper than `depth` in a valid file."""
    if isinstance(content, Mapping):
        content = [value for key, value in content.items() if key != "description" or depth > 2]
    if isinstance(content, list | tuple) and depth:
        return sum(_formula_length(item, depth - 1) for item in content)
    return len(content) if isinstance(content, str) else 0


class _Reader:
    """Parses entries against the names that the model declares."""

    def __init__(self, tables: Mapping[str, Mapping[str, Any]]) -> None:
        self.states = tables["states"].keys()
        self.settable = {**tables["parameters"], **tables["states"]}.keys()
        self.delayable = {**tables["states"], **tables["definitions"]}.keys()
        self.names: dict[str, str] = {}
        for section in DECLARING:
            for name in tables[section]:
                if len(name) > MAX_NAME_LENGTH:
                    raise mistake((section, name), f"a name has at most {MAX_NAME_LENGTH} characters.")
                if not re.fullmatch(IDENTIFIER, name):
                    raise mistake((section, name), "a name is a letter or _, then letters, digits and _.")
                if name in ("t", "pi"):
                    raise mistake((section, name), "t is time and pi is 3.14159... Choose another name.")
                if name in self.names:
                    raise mistake((section, name), f"this name is also in [{self.names[name]}]. Rename one of them.")
                self.names[name] = section

    def expression(self, value: Any, place: Place) -> Expr:
        return read_expression(value, place, self.names, self.delayable)

    def optional(self, table: Mapping[str, Any], key: str, place: Place) -> Expr | None:
        return None if table.get(key) is None else self.expression(table[key], (*place, key))

    def quantities(self, tables: Mapping[str, Mapping[str, Any]], section: str) -> dict[str, Quantity]:
        keys = ("initial", "range") if section == "states" else ("value",)
        found = {}
        for name, entry in tables[section].items():
            place = (section, name)
            table = entry if isinstance(entry, Mapping) else {keys[0]: entry}
            _only(table, (*keys, "description", "unit"), place)
            if keys[0] not in table:
                raise mistake(place, f"'{keys[0]}' is missing.")
            found[name] = Quantity(
                self.expression(table[keys[0]], place),
                _text(table, "description", place),
                _text(table, "unit", place),
                self.range(table["range"], (*place, "range")) if "range" in table else None,
            )
        return found

    def range(self, ends: Any, place: Place) -> tuple[Expr, Expr]:
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise mistake(place, "write [lowest, highest], with inf for an open end.")
        return self.range_end(ends[0], place), self.range_end(ends[1], place)

    def range_end(self, end: Any, place: Place) -> Expr:
        if isinstance(end, str) and (spelt := plain_signs(end).strip().replace("∞", "inf")) in ("inf", "+inf", "-inf"):
            end = float(spelt)
        parsed = number(end) if isinstance(end, float) and math.isinf(end) else self.expression(end, place)
        if "inf" in names_in(parsed):
            raise mistake(place, "in a range, inf is an open end. Give the parameter another name.")
        return parsed

    def state(self, name: Any, place: Place) -> str:
        if not isinstance(name, str) or plain_name(name) not in self.states:
            raise mistake(place, f"'{str(name)[:60]}' is not in [states].{suggestion(name, self.states)}")
        return plain_name(name)

    def by_state(self, table: Any, place: Place) -> dict[str, Expr]:
        return {
            self.state(name, (*place, name)): self.expression(value, (*place, name))
            for name, value in named_entries(table, place).items()
        }

    def flows(self, table: Mapping[str, Any]) -> tuple[Flow, ...]:
        flows = []
        for arrow, rate in table.items():
            place = ("flows", arrow)
            ends = [end.strip() for end in arrow.split("->")]
            if len(ends) != 2 or ends[0] == ends[1]:
                raise mistake(place, 'write "S -> I" between two states, "-> S" for a birth or "S ->" for a death.')
            source, target = (self.state(end, place) if end else None for end in ends)
            flows.append(Flow(source, target, self.expression(rate, place)))
        return tuple(flows)

    def epidemic(self, table: Mapping[str, Any]) -> Epidemic:
        _only(table, ("infected", "vector", "new_infections"), ("epidemic",))
        infected, vector = (self.state_list(table.get(key, ()), ("epidemic", key)) for key in ("infected", "vector"))
        if not infected:
            raise mistake(("epidemic",), 'name the infected states, as in infected = ["E", "I"].')
        new_infections = self.by_state(table.get("new_infections"), ("epidemic", "new_infections"))
        for key, names in (("vector", vector), ("new_infections", new_infections)):
            if strays := [name for name in names if name not in infected]:
                raise mistake(("epidemic", key), f"'{strays[0]}' must also be listed in 'infected'.")
        return Epidemic(infected, vector, new_infections)

    def state_list(self, names: Any, place: Place) -> tuple[str, ...]:
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, list | tuple):
            raise mistake(place, 'write a list of states, such as ["E", "I"].')
        return tuple(dict.fromkeys(self.state(name, place) for name in names))

    def events(self, entries: Any) -> tuple[Event, ...]:
        if not isinstance(entries, list | tuple):
            raise mistake(("events",), "start each event with [[events]], in double brackets.")
        events = []
        for count, entry in enumerate(entries, 1):
            place = ("events", str(count))
            table = named_entries(entry, place)
            _only(table, ("at", "every", "until", "set"), place)
            at, every, until = (self.optional(table, key, place) for key in ("at", "every", "until"))
            if at is None or not table.get("set"):
                raise mistake(place, "an event needs its time, 'at', and what it changes, 'set'.")
            events.append(Event(at, every, until, self.by_state(table["set"], (*place, "set"))))
        return tuple(events)

    def scenario(self, name: str, entries: Any) -> Scenario:
        place = ("scenarios", name)
        table = named_entries(entries, place)
        description = ""
        if "description" not in self.settable:
            description = _text(table, "description", place)
            table.pop("description", None)
        _only(table, self.settable, place)
        return Scenario({key: self.expression(value, (*place, key)) for key, value in table.items()}, description)


def read_expression(value: Any, place: Place, names: Collection[str], delayable: Collection[str] = ()) -> Expr:
    """A number, or the expression in a string."""
    if type(value) is float and math.isfinite(value):
        return number(value)
    if isinstance(value, str):
        try:
            return parse(value, names, delayable)
        except ModelError as error:
            is_misplaced = len(place) == 2 and place[1] in (*TEXT_KEYS, "extends")
            cure = "\nIf this line is about the whole model, move it above every [section]." if is_misplaced else ""
            raise mistake(place, f"{error}{cure}") from None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise mistake(place, f"expected a number or an expression in quotes, not a {type(value).__name__}.")
    if not abs(value if isinstance(value, Rational) else float(value)) <= sys.float_info.max:  # type: ignore[operator]
        raise mistake(place, "the value must be a finite number.")
    return number(float(value))


def named_entries(table: Any, place: Place) -> dict[str, Any]:
    """A table with each key in its plain spelling."""
    if table is None:
        return {}
    if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
        raise mistake(place, "expected a table of names and values.")
    entries = {}
    for key, value in table.items():
        if (name := plain_key(key)) in entries:
            cure = "Add the two rates in one entry." if "->" in name else "Two forms of a letter are the same name."
            raise mistake((*place, name), f"this is given twice. {cure}")
        entries[name] = value
    return entries


def plain_key(key: str) -> str:
    """A name, or a flow's arrow, in its plain spelling."""
    return " -> ".join(end.strip() for end in printable(plain_name(key)).split("->")).strip()


def _text(table: Mapping[str, Any], key: str, place: Place) -> str:
    value = table.get(key, "")
    if not isinstance(value, str):
        raise mistake((*place, key), "expected text in quotes.")
    return printable(value).replace("\u00a0", " ")


def _only(table: Mapping[str, Any], known: Collection[str], place: Place) -> None:
    for key in table:
        if key not in known:
            raise mistake(
                (*place, str(key)), f"unknown {'name' if place else 'section or key'}.{suggestion(key, known)}"
            )
