"""Reads an expression by precedence climbing. Nothing in the text is ever executed."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from typing import NoReturn

from vivaxdyn.errors import ModelError, suggestion
from vivaxdyn.model.calculus import directional
from vivaxdyn.model.expression import ONE, PI, TIME, ZERO, Expr, names_in, node, number, substitute, symbol
from vivaxdyn.model.operations import FUNCTIONS, OPERATIONS

MAX_NESTING = 100

IDENTIFIER = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{IDENTIFIER})"
    r"|(?P<sign>\*\*|<=|>=|==|!=|&&|\|\||[-+*/^<>(),!&|])|(?P<end>\Z)|(?P<other>.))",
    re.DOTALL,
)
_SPELLINGS = {"**": "^", "&&": "and", "&": "and", "||": "or", "|": "or", "!": "not"}
_FUNCTION_SPELLINGS = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "heav": "heaviside",
    "step": "heaviside",
    "ifelse": "if",
    "pow": "^",
}
PRECEDENCE = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], 4),
    **dict.fromkeys("+-", 5),
    **dict.fromkeys("*/", 6),
    "neg": 7,
    "^": 8,
}


def parse(text: str, names: Collection[str], delayable: Collection[str] = ()) -> Expr:
    """The expression in `text`, which may use `names`, `t` and `pi`, and past values of the `delayable` names."""
    parser = _Parser(text, names, delayable)
    parsed = parser.expression(0)
    if parser.token.kind != "end":
        parser.unexpected()
    return parsed


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    start: int
    end: int

    @property
    def operator(self) -> str:
        return _SPELLINGS.get(self.text, self.text)


class _Parser:
    def __init__(self, text: str, names: Collection[str], delayable: Collection[str]) -> None:
        self.text, self.names, self.delayable = text, names, delayable
        self.depth = 0
        self.token = self.previous = _Token("start", "", 0, 0)
        self.advance()

    def advance(self) -> _Token:
        match = _TOKEN.match(self.text, self.token.end)
        assert match is not None and match.lastgroup is not None
        self.previous, self.token = (
            self.token,
            _Token(match.lastgroup, match[match.lastgroup], *match.span(match.lastgroup)),
        )
        return self.previous

    def expression(self, weakest: int) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"the expression is nested more than {MAX_NESTING} deep. Split it into definitions.", self.token)
        left = self.operand()
        compared: Expr | None = None
        while (op := self.token.operator) in PRECEDENCE and op not in ("not", "neg") and PRECEDENCE[op] > weakest:
            self.advance()
            right = self.expression(PRECEDENCE["*"] if op == "^" else PRECEDENCE[op])
            is_comparison = PRECEDENCE[op] == PRECEDENCE["<"]
            # a < t < b means what it means on paper.
            left = node("and", left, node(op, compared, right)) if compared and is_comparison else node(op, left, right)
            compared = right if is_comparison else None
        self.depth -= 1
        return left

    def operand(self) -> Expr:
        token = self.token
        if token.kind == "number":
            self.advance()
            if math.isinf(float(token.text)):
                self.fail("this number is too large.", token)
            return number(float(token.text))
        if token.text in ("+", "-"):
            self.advance()
            inner = self.expression(PRECEDENCE["neg"])
            return node("neg", inner) if token.text == "-" else inner
        if token.operator == "not" and token.text not in self.names:
            self.advance()
            return node("not", self.expression(PRECEDENCE["not"]))
        if token.text == "(":
            self.advance()
            inner = self.expression(0)
            self.close(token)
            return inner
        if token.kind != "name":
            self.unexpected()
        self.advance()
        return self.call(token) if self.token.text == "(" else self.name(token)

    def name(self, token: _Token) -> Expr:
        if token.text == "pi":
            return PI
        if token.text != "t" and token.text not in self.names:
            self.fail(f"unknown name '{token.text[:60]}'.{suggestion(token.text, self.names)}", token)
        return symbol(token.text)

    def call(self, token: _Token) -> Expr:
        name = token.text
        op = _FUNCTION_SPELLINGS.get(name, name)
        is_function = op in (*FUNCTIONS, "^", "piecewise", "delay")
        if not is_function and name not in self.delayable:
            if name in self.names or name in ("t", "pi"):
                self.fail(f"'{name}' is not a function. To multiply, write {name}*(...).", token)
            self.fail(f"unknown function '{name[:60]}'.{suggestion(name, [*FUNCTIONS, *self.delayable])}", token)
        opening = self.advance()
        args = [self.expression(0)]
        while self.token.text == ",":
            self.advance()
            args.append(self.expression(0))
        self.close(opening)
        if name in self.delayable and (not is_function or (len(args) == 1 and "t" in names_in(*args))):
            return self.past_value(token, args)
        return self.function(token, op, args)

    def function(self, token: _Token, op: str, args: list[Expr]) -> Expr:
        if op == "piecewise":
            if len(args) < 3 or len(args) % 2 == 0:
                self.fail("write piecewise(condition, value, condition, value, ..., otherwise).", token)
            cases = list(zip(args[:-1:2], args[1::2], strict=True))
            return reduce(lambda rest, case: node("if", *case, rest), reversed(cases), args[-1])
        if op in ("min", "max") and len(args) > 2:
            return reduce(lambda left, right: node(op, left, right), args)
        arity = 2 if op == "delay" else OPERATIONS[op].arity
        if len(args) != arity:
            self.fail(f"{token.text} takes {arity} argument{'s' * (arity > 1)}, not {len(args)}.", token)
        return node(op, *args)

    def past_value(self, token: _Token, args: list[Expr]) -> Expr:
        name, when = token.text, args[0]
        if len(args) != 1 or directional([when], {TIME: ONE})[0] is not ONE:
            self.fail(f"a past value is written {name}(t - lag). To multiply, write {name}*(...).", token)
        if when is TIME:
            return symbol(name)
        if when.op == "-" and when.args[0] is TIME:
            return node("delay", symbol(name), when.args[1])
        return node("delay", symbol(name), -substitute([when], {TIME: ZERO})[0])

    def close(self, opening: _Token) -> None:
        if self.token.kind == "end":
            self.fail("this '(' is never closed.", opening)
        if self.token.text != ")":
            self.unexpected()
        self.advance()

    def unexpected(self) -> NoReturn:
        token, before = self.token, self.previous
        if token.kind == "end":
            self.fail("the expression ends too early." if before.text else "the expression is empty.", token)
        if token.text == "," and before.kind == "number":
            self.fail("write decimals with a point, not a comma.", token)
        if (token.kind in ("number", "name") or token.text == "(") and (
            before.kind in ("number", "name") or before.text == ")"
        ):
            self.fail(f"an operator is missing. Did you mean '{before.text[:30]}*{token.text[:30]}'?", token)
        self.fail(f"unexpected {token.text[:30]!r}.", token)

    def fail(self, message: str, token: _Token) -> NoReturn:
        start = max(0, token.start - 50)
        excerpt = re.sub(r"\s", " ", self.text[start : token.start + 50])
        raise ModelError(f"{message}\n    {excerpt}\n    {' ' * (token.start - start)}^")
