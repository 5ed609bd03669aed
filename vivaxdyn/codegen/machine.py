"""Compiles expressions to machine code through LLVM, in milliseconds and with no C compiler.

Every function has the C signature

    void f(double t, const double *arguments, const double *parameters, double *out)

so the Numba kernels, which compile once per installation, can call any model through its address.
"""

import ctypes
import struct
import threading
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.model.expression import TIME, ZERO, Expr, fold, symbol

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_LOCK = threading.Lock()

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_COMPARISONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_LIBRARY_NAMES = {
    "abs": "llvm.fabs.f64",
    "^": "pow",
    **{name: f"llvm.{name}.f64" for name in ("sqrt", "floor", "ceil")},
}
_LONGEST_MULTIPLIED_POWER = 64


class MachineFunction:
    """Compiled code. Keep this object for as long as its `address` is in use."""

    def __init__(self, source: str, size: int) -> None:
        with _LOCK:
            module = llvm.parse_assembly(source)
            self._engine = llvm.create_mcjit_compiler(module, _target_machine())
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("f")
        self.size = size
        self._call: Callable[..., None] = _SIGNATURE(self.address)

    def __call__(self, t: float, arguments: Floats, parameters: Floats) -> Floats:
        arguments = np.ascontiguousarray(arguments, dtype=float)
        parameters = np.ascontiguousarray(parameters, dtype=float)
        out = np.empty(self.size)
        self._call(t, arguments.ctypes.data, parameters.ctypes.data, out.ctypes.data)
        return out


def compile_function(outputs: Sequence[Expr], arguments: Sequence[Expr], parameters: Sequence[str]) -> MachineFunction:
    """Machine code for `outputs`. An argument is a symbol or a delayed value. Recent functions are reused."""
    return _compiled(tuple(outputs), tuple(arguments), tuple(parameters))


@lru_cache(maxsize=128)
def _compiled(outputs: tuple[Expr, ...], arguments: tuple[Expr, ...], parameters: tuple[str, ...]) -> MachineFunction:
    return MachineFunction(_Emitter(arguments, parameters).function(outputs), len(outputs))


def _target_machine() -> Any:
    """A new one each time, as an engine takes ownership of its target machine."""
    target, cpu, features = _host()
    return target.create_target_machine(cpu=cpu, features=features, opt=1, jit=True)


@cache
def _host() -> tuple[Any, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_default_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class _Emitter:
    """Writes straight-line LLVM IR. Users' names never reach it: every value is addressed by position."""

    def __init__(self, arguments: Sequence[Expr], parameters: Sequence[str]) -> None:
        self.slots = {symbol(name): ("%parameters", index) for index, name in enumerate(parameters)}
        self.slots |= {item: ("%arguments", index) for index, item in enumerate(arguments)}
        self.lines: list[str] = []
        self.declarations: set[str] = set()

    def function(self, outputs: Sequence[Expr]) -> str:
        # A large Jacobian is mostly zeros, and one memset compiles far faster than a store for each.
        is_sparse = sum(output is ZERO for output in outputs) > 64
        if is_sparse:
            self.declarations.add("declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)")
            self.lines.append(f"call void @llvm.memset.p0.i64(ptr %out, i8 0, i64 {8 * len(outputs)}, i1 false)")
        positions: dict[Expr, list[int]] = {}
        for index, output in enumerate(outputs):
            if not (is_sparse and output is ZERO):
                positions.setdefault(output, []).append(index)

        def visit(item: Expr, args: list[str]) -> str:
            value = self.value(item, args)
            for index in positions.get(item, ()):
                self.lines.append(f"store double {value}, ptr {self.element('%out', index)}")
            return value

        fold(list(positions), visit, into_delays=False)
        head = "define void @f(double %t, ptr noalias %arguments, ptr noalias %parameters, ptr noalias %out) nounwind {"
        return "\n".join([*sorted(self.declarations), head, *self.lines, "ret void", "}"])

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def element(self, array: str, index: int) -> str:
        return self.emit(f"getelementptr inbounds double, ptr {array}, i64 {index}")

    def value(self, item: Expr, args: list[str]) -> str:
        op = item.op
        if item in self.slots:
            return self.emit(f"load double, ptr {self.element(*self.slots[item])}")
        if item is TIME:
            return "%t"
        if op in ("symbol", "delay"):
            raise KeyError(f"{item!r} is neither an argument nor a parameter")
        if op in ("number", "pi"):
            return _literal(item.value if op == "number" else np.pi)
        if op in _ARITHMETIC:
            return self.arithmetic(op, *args)
        if op == "neg":
            return self.emit(f"fneg double {args[0]}")
        if op == "^" and item.args[1].op == "number" and item.args[1].value.is_integer():
            exponent = int(item.args[1].value)
            if 0 < abs(exponent) <= _LONGEST_MULTIPLIED_POWER:
                power = self.power(args[0], abs(exponent))
                return power if exponent > 0 else self.arithmetic("/", "1.0", power)
        if op == "mod":
            whole = self.call("floor", [self.arithmetic("/", *args)])
            return self.arithmetic("-", args[0], self.arithmetic("*", args[1], whole))
        return self.choice(op, args) or self.call(op, args)

    def choice(self, op: str, args: list[str]) -> str | None:
        """The operations that compare and select."""
        if op in _COMPARISONS:
            return self.select(self.compare(op, *args), "1.0", "0.0")
        if op in ("and", "or"):
            left, right = (self.compare("!=", arg, "0.0") for arg in args)
            return self.select(self.emit(f"{op} i1 {left}, {right}"), "1.0", "0.0")
        if op in ("not", "heaviside"):
            return self.select(self.compare("==" if op == "not" else ">=", args[0], "0.0"), "1.0", "0.0")
        if op == "if":
            return self.select(self.compare("!=", args[0], "0.0"), args[1], args[2])
        if op in ("min", "max"):
            # A NaN on either side must come through, as it does in NumPy.
            chosen = self.select(self.compare("<" if op == "min" else ">", *args), *args)
            return self.select(self.compare("!=", args[0], args[0]), args[0], chosen)
        if op == "sign":
            negative = self.select(self.compare("<", args[0], "0.0"), "-1.0", args[0])
            return self.select(self.compare(">", args[0], "0.0"), "1.0", negative)
        return None

    def arithmetic(self, op: str, left: str, right: str) -> str:
        return self.emit(f"{_ARITHMETIC[op]} double {left}, {right}")

    def compare(self, op: str, left: str, right: str) -> str:
        return self.emit(f"fcmp {_COMPARISONS[op]} double {left}, {right}")

    def select(self, condition: str, yes: str, no: str) -> str:
        return self.emit(f"select i1 {condition}, double {yes}, double {no}")

    def power(self, base: str, exponent: int) -> str:
        if exponent == 1:
            return base
        half = self.power(base, exponent // 2)
        square = self.arithmetic("*", half, half)
        return self.arithmetic("*", square, base) if exponent % 2 else square

    def call(self, op: str, args: list[str]) -> str:
        name = _LIBRARY_NAMES.get(op, op)
        self.declarations.add(f"declare double @{name}({', '.join(['double'] * len(args))}) nounwind readnone")
        return self.emit(f"call double @{name}({', '.join(f'double {arg}' for arg in args)})")
