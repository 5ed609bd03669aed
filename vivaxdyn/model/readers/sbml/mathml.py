"""Turns libSBML's formulas into expressions, with calls of function definitions written out."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from vivaxdyn.errors import suggestion
from vivaxdyn.model.expression import ONE, PI, TIME, ZERO, Expr, apply, node, number, substitute, symbol, walk
from vivaxdyn.model.limits import MAX_GROWTH, MAX_NESTING
from vivaxdyn.model.readers.document import FileMistake

#: A node that stands for a rate of change until the rates are known.
RATE_OF = "rateOf"
UNDEFINED = node("/", ZERO, ZERO)
_AVOGADRO = 6.02214179e23  # The value that SBML level 3 fixes.
_LARGEST_FACTORIAL = 170


def constant(value: float) -> Expr:
    if math.isfinite(value):
        return number(value)
    return UNDEFINED if math.isnan(value) else node("/", number(math.copysign(1, value)), ZERO)


def _unary(op: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(op, x)


def _joined(op: str, empty: Expr) -> Callable[..., Expr]:
    return lambda *args: reduce(lambda left, right: apply(op, left, right), args) if args else empty


def _chained(op: str) -> Callable[..., Expr]:
    return lambda *args: _joined("and", ONE)(*(apply(op, left, right) for left, right in pairwise(args)))


def _odd(positive: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    return lambda x: apply("if", apply("<", x, 0), -positive(-x), positive(x))


def _root(degree: Expr, x: Expr) -> Expr:
    if degree is number(2):
        return apply("sqrt", x)
    is_odd = degree.op == "number" and degree.value % 2 == 1
    return _odd(lambda size: size ** (1 / degree))(x) if is_odd else x ** (1 / degree)


def _quotient(a: Expr, b: Expr) -> Expr:
    return _odd(_unary("floor"))(a / b)


def _factorial(n: Expr) -> Expr:
    largest = int(min(n.value, _LARGEST_FACTORIAL + 1)) if n.op == "number" else _LARGEST_FACTORIAL + 1
    cases = [(apply("<", n, k + 1), number(math.factorial(k))) for k in range(1, min(largest, _LARGEST_FACTORIAL) + 1)]
    if n.op == "number" and largest <= _LARGEST_FACTORIAL:
        return cases[-1][1] if cases else ONE
    return reduce(lambda rest, case: node("if", *case, rest), reversed(cases), constant(math.inf))


def _piecewise(*args: Expr) -> Expr:
    cases = list(zip(args[1::2], args[::2], strict=False))
    otherwise = args[-1] if len(args) % 2 else UNDEFINED
    return reduce(lambda rest, case: apply("if", *case, rest), reversed(cases), otherwise)


_INVERSES: dict[str, Callable[[Expr], Expr]] = {
    **{name: _unary(f"a{name}") for name in ("sin", "cos", "tan")},
    "sinh": _odd(lambda x: apply("log", x + apply("sqrt", x**2 + 1))),
    "cosh": lambda x: apply("log", x + apply("sqrt", x**2 - 1)),
    "tanh": lambda x: apply("log", (1 + x) / (1 - x)) / 2,
}
_RECIPROCALS = {"csc": "sin", "sec": "cos", "cot": "tan", "csch": "sinh", "sech": "cosh", "coth": "tanh"}
_BY_NAME: dict[str, Callable[..., Expr]] = {
    "PLUS": _joined("+", ZERO),
    "TIMES": _joined("*", ONE),
    "MINUS": lambda a, b=None: -a if b is None else a - b,
    "DIVIDE": lambda a, b: a / b,
    "POWER": lambda a, b: a**b,
    "NAME_TIME": lambda: TIME,
    "NAME_AVOGADRO": lambda: number(_AVOGADRO),
    "CONSTANT_E": lambda: node("exp", ONE),
    "CONSTANT_PI": lambda: PI,
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "LOGICAL_AND": _joined("and", ONE),
    "LOGICAL_OR": _joined("or", ZERO),
    "LOGICAL_XOR": lambda *args: _joined("!=", ZERO)(*(apply("!=", arg, 0) for arg in args)),
    "LOGICAL_NOT": _unary("not"),
    "LOGICAL_IMPLIES": lambda a, b: apply("or", apply("not", a), b),
    **{
        f"RELATIONAL_{name}": _chained(op)
        for name, op in {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}.items()
    },
}
_FUNCTIONS_BY_NAME: dict[str, Callable[..., Expr]] = {
    **{name: _unary(name) for name in ("abs", "exp", "floor", *_INVERSES)},
    **{f"arc{name}": inverse for name, inverse in _INVERSES.items()},
    **{name: lambda x, op=op: 1 / apply(op, x) for name, op in _RECIPROCALS.items()},
    **{f"arc{name}": lambda x, op=op: _INVERSES[op](1 / x) for name, op in _RECIPROCALS.items()},
    "ceiling": _unary("ceil"),
    "ln": _unary("log"),
    "log": lambda base, x: apply("log10", x) if base is number(10) else apply("log", x) / apply("log", base),
    "power": _BY_NAME["POWER"],
    "root": _root,
    "factorial": _factorial,
    "piecewise": _piecewise,
    "min": _joined("min", UNDEFINED),
    "max": _joined("max", UNDEFINED),
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
    "delay": lambda x, lag: apply("delay", x, lag),
    "rate_of": lambda x: node(RATE_OF, x),
}
_MEANINGS = {getattr(libsbml, f"AST_{name}"): meaning for name, meaning in _BY_NAME.items()} | {
    getattr(libsbml, f"AST_FUNCTION_{name.upper()}"): meaning for name, meaning in _FUNCTIONS_BY_NAME.items()
}


class Formulas:
    """The formulas of one model."""

    def __init__(self, model: Any) -> None:
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, tuple[list[Expr], Expr, int]] = {}
        self._calling: list[str] = []
        self._growth_left = MAX_GROWTH

    def read(self, formula: Any, scope: Mapping[str, Expr], line: int) -> Expr:
        """`scope` gives the meaning of each id."""
        order, stack = [], [formula]
        while stack:
            order.append(item := stack.pop())
            stack.extend(map(item.getChild, range(item.getNumChildren())))
        values: list[Expr] = []
        for item in reversed(order):
            first = len(values) - item.getNumChildren()
            values[first:] = [self._value(item, values[first:], scope, line)]
        return values[0]

    def _value(self, item: Any, args: list[Expr], scope: Mapping[str, Expr], line: int) -> Expr:
        kind, name = item.getType(), item.getName()
        if kind == libsbml.AST_RATIONAL:
            return number(item.getNumerator()) / number(item.getDenominator())
        if kind == libsbml.AST_REAL_E and math.isfinite(item.getMantissa()):
            return constant(float(f"{item.getMantissa():.20f}e{item.getExponent()}"))
        if item.isNumber():
            return constant(item.getValue())
        if kind == libsbml.AST_NAME:
            if name not in scope:
                raise FileMistake(f"unknown id '{str(name)[:60]}'.{suggestion(name, scope)}", line)
            return scope[name]
        if kind == libsbml.AST_FUNCTION:
            return self._call(name, args, line)
        if kind not in _MEANINGS:
            raise FileMistake(f"the MathML operator '{str(name)[:60]}' is not supported.", line)
        try:
            return _MEANINGS[kind](*args)
        except TypeError:
            raise FileMistake(f"'{name or item.getOperatorName()}' cannot take {len(args)} arguments.", line) from None

    def _call(self, name: str, args: list[Expr], line: int) -> Expr:
        if name not in self._bodies:
            self._bodies[name] = self._body(name, line)
        placeholders, body, size = self._bodies[name]
        if len(args) != len(placeholders):
            raise FileMistake(f"the function '{name}' takes {len(placeholders)} arguments, not {len(args)}.", line)
        self._growth_left -= size
        if self._growth_left < 0:
            raise FileMistake(f"written out, the function definitions pass the limit of {MAX_GROWTH:,} terms.", line)
        return substitute([body], dict(zip(placeholders, args, strict=True)), into_delays=True)[0]

    def _body(self, name: str, line: int) -> tuple[list[Expr], Expr, int]:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise FileMistake(
                f"the function '{str(name)[:60]}' is not defined.{suggestion(name, self._functions)}", line
            )
        if name in self._calling or len(self._calling) > MAX_NESTING:
            raise FileMistake(f"the function '{name}' calls itself, or is nested more than {MAX_NESTING} deep.", line)
        self._calling.append(name)
        scope = {function.getArgument(k).getName(): symbol(f"#{k}") for k in range(function.getNumArguments())}
        body = self.read(function.getBody(), scope, function.getLine())
        self._calling.pop()
        return list(scope.values()), body, len(walk([body]))
