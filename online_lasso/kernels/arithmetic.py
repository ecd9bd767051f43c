"""Copies of kernels that give the same bits on every processor.

IEEE 754 fixes the results of +, −, ×, / and √. So a copy is compiled with no operations fused or
reordered, and with functions made of those five in place of the system's.

numba compiles its complex × and / once for the whole process, fused or not as their first caller
was. So a copy does not use numba's operators, but calls `product` and `quotient` in their place.
"""

import ast
import dis
import inspect
import math
import textwrap
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

from numba import extending
from numba.core import types

_LN2 = 0.6931471805599453
_STRICT: Any = {"fastmath": False, "error_model": "numpy"}


@cache
def portable_copy(kernel: Any, compiler: Any) -> Any:
    """Compile the kernel's source again, among portable copies of all that it calls."""
    function = getattr(kernel, "__wrapped__", kernel)
    if any(step.argrepr.startswith("**") for step in dis.get_instructions(function)):
        raise TypeError(f"{function.__name__} must use pow(), since ** cannot be made portable")
    names = function.__globals__ | {"__product": product, "__quotient": quotient}
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "__wrapped__"):
            names[name] = portable_copy(names[name], compiler)
        elif name in _STAND_INS and function is not _STAND_INS[name]:
            names[name] = portable_copy(_STAND_INS[name], compiler)
        elif name == "math" and function.__module__ != __name__:
            names[name] = _portable_math(compiler)
    copy = FunctionType(_without_operators(function), names)
    copy.__name__ = copy.__qualname__ = f"portable_{function.__name__}"
    return compiler.subkernel(copy, fastmath=False)


def _without_operators(function: Any) -> CodeType:
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    ast.increment_lineno(tree, function.__code__.co_firstlineno - 1)
    tree = ast.fix_missing_locations(_Calls().visit(tree))
    module = compile(tree, function.__code__.co_filename, "exec")
    return next(each for each in module.co_consts if isinstance(each, CodeType))


class _Calls(ast.NodeTransformer):
    """Turns a * b and a / b into calls, and a *= b and a /= b likewise."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Mult | ast.Div):
            return node
        name = "__product" if isinstance(node.op, ast.Mult) else "__quotient"
        return ast.Call(ast.Name(name, ast.Load()), [node.left, node.right], [])

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        before = ast.parse(ast.unparse(node.target), mode="eval").body
        value = self.visit(ast.BinOp(before, node.op, node.value))
        return ast.copy_location(ast.Assign([node.target], value), node)


def product(a: Any, b: Any) -> Any:
    return a * b


def quotient(a: Any, b: Any) -> Any:
    return a / b


@extending.overload(product, jit_options=_STRICT, strict=False)
def _compile_product(a: Any, b: Any) -> Any:
    if not _any_complex(a, b):
        return product
    return lambda a, b: complex(
        a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real
    )


@extending.overload(quotient, jit_options=_STRICT, strict=False)
def _compile_quotient(a: Any, b: Any) -> Any:
    """A kernel that divides complex numbers does not compile."""
    return None if _any_complex(a, b) else quotient


def _any_complex(*kinds: Any) -> bool:
    return any(isinstance(kind, types.Complex) for kind in kinds)


@cache
def _portable_math(compiler: Any) -> ModuleType:
    """A kernel that needs more of `math` than this does not compile."""
    module = ModuleType("portable_math")
    vars(module).update(inf=math.inf, sqrt=math.sqrt, log=portable_copy(logarithm, compiler))
    return module


def magnitude(value: complex) -> float:
    a, b = abs(value.real), abs(value.imag)
    if b == 0:
        return a
    large, ratio = (a, b / a) if a > b else (b, a / b)
    return large * math.sqrt(1 + ratio * ratio)


def logarithm(value: float) -> float:
    """For a finite value above 0, by the series of 2 artanh((m − 1) / (m + 1)) = ln m."""
    mantissa, exponent = math.frexp(float(value))
    if mantissa < 0.7:
        mantissa, exponent = 2 * mantissa, exponent - 1
    z, series = (mantissa - 1) / (mantissa + 1), 0.0
    for odd in range(23, 0, -2):
        series = series * z * z + 1 / odd
    return exponent * _LN2 + 2 * z * series


def power(base: float, exponent: float) -> float:
    """For a base above 0. Each binary digit of the exponent stands for a square or a root."""
    base, exponent = (base, exponent) if exponent >= 0 else (1 / base, -exponent)
    whole, fraction = divmod(exponent, 1.0)
    result, root = 1.0, base
    while fraction > 0:
        root = math.sqrt(root)
        digit, fraction = divmod(2 * fraction, 1.0)
        result *= root if digit else 1.0
    while whole > 0:
        whole, digit = divmod(whole, 2.0)
        result *= base if digit else 1.0
        base *= base
    return result


_STAND_INS = {"abs": magnitude, "pow": power}
