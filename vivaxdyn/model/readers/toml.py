"""Reads the project's own model files."""

import re
import tomllib
from collections import Counter
from functools import partial
from typing import Any

from vivaxdyn.model.limits import MAX_NESTING, MAX_TOML_ENTRIES
from vivaxdyn.model.readers.document import Document, FileMistake
from vivaxdyn.model.sections import Place, plain_key
from vivaxdyn.model.spelling import plain_signs
from vivaxdyn.model.tokens import DECIMAL_COMMA, pointing

_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+' """.strip()
# An unclosed string takes the rest of its line or file, so that no text is scanned twice.
_COMMENT_OR_STRING = re.compile(
    r"""#[^\n]*|"{3}(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|'{3}(?:[^']|'(?!''))*+(?:'{3,5})?"""
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|[“„][^“”"\n]*+[”“"]|‘[^‘’\n]*+’""",
    re.DOTALL,
)
_WORD = re.compile(r"(?:[\w-]|[\u0300-\u036f])+")
_KEY_PART = rf"[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+"
_KEY = rf"{_KEY_PART}(?:\.{_KEY_PART})*+"
_ENTRY = re.compile(rf"^(?:[ \t]*+(?P<brackets>\[\[?)(?P<header>{_KEY})\]|(?P<key>{_KEY})=)", re.MULTILINE)
_DEEP_KEY = re.compile(rf"(?:\.{_KEY_PART}){{{MAX_NESTING}}}")
_POSITION = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", re.DOTALL)
_CURES = (
    (r"^[^\"'#=]*->[^\"'#=]*=", 'a flow goes in quotes, as in "S -> I" = "beta*S*I".'),
    (r"^\s*(?:d\w+/dt|\w+')\s*=", 'under [equations], write the state alone, as in S = "-beta*S*I".'),
    (r"=\s*[-+]?[0-9.]+,[0-9]", DECIMAL_COMMA),
    (r"=\s*[-+]?(?:\.[0-9]|[0-9]+\.(?![0-9]))", "a number needs a digit on each side of its point, as in 0.5 or 2.0."),
    (r"=\s*\[\s*(?!inf)[^\W\d]", 'each name in a list goes in quotes, as in infected = ["E", "I"].'),
    (r"=\s*(?:#.*)?$", "the value is missing."),
    (r"^[^={]*=\s*[^\s\"'\[{]", 'anything but a plain number goes in quotes, as in r = "1/14".'),
    (r"^\s*[\w\"]+\s*:", "write name = value, with an equals sign."),
    (r'^[^"#]*(?:"[^"]*"[^"#]*)*"[^"]*$', 'a quotation mark is missing. Text of several lines goes between """ marks.'),
    (r"\\", "a backslash starts an escape between double quotes. Use single quotes, or write it twice."),
)


def read(text: str) -> Document:
    _check_size(text)
    text = _strict(text)
    if deep := _DEEP_KEY.search(text):
        raise FileMistake(f"a key is nested more than {MAX_NESTING} deep.", text.count("\n", 0, deep.start()) + 1)
    try:
        sections = tomllib.loads(text)
    except RecursionError:
        raise FileMistake(f"lists or tables are nested more than {MAX_NESTING} deep.") from None
    except ValueError as error:
        raise _explained(str(error), text) from None
    return Document(sections, partial(_lines, text))


def _check_size(text: str) -> None:
    """Parsing the largest file would take seconds, so its keys, tables and list items are counted first."""

    def is_too_many(code: str) -> bool:
        return sum(map(code.count, "=,[")) > MAX_TOML_ENTRIES

    if is_too_many(text) and is_too_many(_COMMENT_OR_STRING.sub("", text)):
        raise FileMistake(f"the file has more than the limit of {MAX_TOML_ENTRIES:,} keys, tables and list items.")


def _strict(text: str) -> str:
    """TOML has no Greek keys, curly quotes or typographic signs. Strings and comments are left as they are."""
    if text.isascii():
        return text
    parts, position = [], 0
    for match in _COMMENT_OR_STRING.finditer(text):
        kept = f'"{match[0][1:-1]}"' if match[0][0] in "“„‘" else match[0]
        parts += [_strict_code(text[position : match.start()]), kept]
        position = match.end()
    return "".join([*parts, _strict_code(text[position:])])


def _strict_code(code: str) -> str:
    return _WORD.sub(
        lambda word: word[0] if word[0].isascii() else f'"{word[0]}"', plain_signs(code).replace("∞", "inf")
    )


def _explained(message: str, text: str) -> FileMistake:
    found = _POSITION.fullmatch(message)
    if found is None:
        return FileMistake("a number has too many digits.")
    lines = text.split("\n")
    number, column = (int(found[2]), int(found[3])) if found[2] else (len(lines), len(lines[-1]) + 1)
    line = lines[number - 1]
    if found[1].startswith("Cannot"):
        cure = "this name or section is given twice. Keep one."
    else:
        cures = (cure for pattern, cure in _CURES if re.search(pattern, line[:500]))
        cure = next(cures, f"this is not a model file's syntax, which is TOML: {found[1][:200]}.")
    return FileMistake(cure + pointing(line, column - 1), number)


def _lines(text: str) -> dict[Place, int]:
    """The line of each section and key, for a file that is known to be valid."""

    def without_long_strings(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n") or match[0]

    text = _COMMENT_OR_STRING.sub(without_long_strings, text)
    lines: dict[Place, int] = {}
    table: Place = ()
    counts: Counter[Place] = Counter()
    line, position = 1, 0
    for match in _ENTRY.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        path = _path(match["header"] or match["key"])
        if match["header"]:
            counts[path] += match["brackets"] == "[["
            table = (path[0], str(counts[path[:1]]), *path[1:]) if counts[path[:1]] else path
        place = table if match["header"] else table + path
        for length in range(1, len(place) + 1):
            lines.setdefault(place[:length], line)
    return lines


def _path(key: str) -> Place:
    if _WORD.fullmatch(bare := key.strip()):
        return (plain_key(bare),)
    path = []
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except ValueError:
        return (key,)
    while isinstance(table, dict):
        ((name, table),) = table.items()
        path.append(plain_key(name))
    return tuple(path)
