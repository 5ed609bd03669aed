"""Writes an expression in the model file's own syntax, so that reading it back gives the same expression."""

from vivaxdyn.model.expression import Expr, fold
from vivaxdyn.model.grammar import PRECEDENCE
from vivaxdyn.model.operations import INFIX

_ATOM = 10
_SIGNS = {"*": "*", "/": "/", "^": "^", "and": " && ", "or": " || "}


def to_text(expression: Expr) -> str:
    """Shared subexpressions are written out each time, so print what the user typed, not an expanded model."""
    return fold([expression], _visit)[0][0]


def number_text(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def _visit(item: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
    op = item.op
    if op == "number":
        return number_text(item.value), _ATOM if item.value >= 0 else PRECEDENCE["neg"]
    if op in ("symbol", "pi"):
        return item.name or op, _ATOM
    if op == "delay" and item.args[0].op == "symbol":
        return f"{args[0][0]}(t - {_bracketed(args[1], PRECEDENCE['*'])})", _ATOM
    if op in ("neg", "not"):
        return ("-" if op == "neg" else "!") + _bracketed(args[0], PRECEDENCE["neg"] + 1), PRECEDENCE[op]
    if op in INFIX:
        level = PRECEDENCE[op]
        left = _bracketed(args[0], level + (op == "^" or level == PRECEDENCE["<"]))
        return left + _SIGNS.get(op, f" {op} ") + _bracketed(args[1], level + 1), level
    return f"{op}({', '.join(text for text, _ in args)})", _ATOM


def _bracketed(printed: tuple[str, int], weakest: int) -> str:
    text, level = printed
    return text if level >= weakest else f"({text})"
