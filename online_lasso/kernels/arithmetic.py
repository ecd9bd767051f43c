"""Copies of kernels that give the same bits on every processor.

IEEE 754 fixes the results of +, −, ×, / and √. So a copy is compiled with no operations fused or
reordered, and with functions made of those five in place of the system's.
"""

import dis
import math
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

_LN2 = 0.6931471805599453


@cache
def portable_copy(kernel: Any, compiler: Any) -> Any:
    """Compile the kernel's source again, among portable copies of all that it calls."""
    function = getattr(kernel, "__wrapped__", kernel)
    if any(step.argrepr.startswith("**") for step in dis.get_instructions(function)):
        raise TypeError(f"{function.__name__} must use pow(), since ** cannot be made portable")
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "__wrapped__"):
            names[name] = portable_copy(names[name], compiler)
        elif name in _STAND_INS and function is not _STAND_INS[name]:
            names[name] = portable_copy(_STAND_INS[name], compiler)
        elif name == "math" and function.__module__ != __name__:
            names[name] = _portable_math(compiler)
    copy = FunctionType(function.__code__, names)
    copy.__name__ = copy.__qualname__ = f"portable_{function.__name__}"
    return compiler.subkernel(copy, fastmath=False)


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
