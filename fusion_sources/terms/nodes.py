"""One computed column, as a node of an expression, and the way that its name is spelled."""

import json
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from fusion_sources.spans import spell_span
from fusion_sources.terms.syntax import BARE_NAME, COMPARISONS

# How tightly each form holds together, which decides where a name needs brackets.
_LEVEL, _COMPARISON, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(7)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER} | dict.fromkeys(
    COMPARISONS, _COMPARISON
)


class Node(NamedTuple):
    """Two nodes with the same `text` compute the same values."""

    kind: str  # the name of the function below that made it
    text: str
    value: Any = None
    parts: tuple["Node", ...] = ()
    binding: int = _ATOM
    inputs: frozenset[str] = frozenset()  # the columns and the levels that it is computed from
    current: frozenset[str] = frozenset()  # the columns whose value in the same row it needs
    reach: int = 0  # how many rows back its lags go

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Feature(NamedTuple):
    """A column of g."""

    name: str
    node: Node


def number(value: float) -> Node:
    text = repr(value + 0.0).removesuffix(".0")
    return Node("number", text, value + 0.0, binding=_SIGNED if value < 0 else _ATOM)


def column(name: str) -> Node:
    own = frozenset([name])
    return Node("column", _quoted(name), name, inputs=own, current=own)


def level(name: str, label: str) -> Node:
    """1 where the column `name` holds `label`, and 0 elsewhere. Its text is its input's name."""
    shown = label if re.fullmatch(r"[\w.-]+", label) else json.dumps(label, ensure_ascii=False)
    text = f"{_quoted(name)}={shown}"
    return Node("level", text, (name, label), (), _LEVEL, frozenset([text]), frozenset([name]))


def wave(function: str, period: Fraction) -> Node:
    """The sine or the cosine of the time. The period is in nanoseconds."""
    return Node("wave", f"{function}({spell_period(period)})", (function, period))


def spell_period(period: Fraction) -> str:
    return spell_span(period.numerator) + f"/{period.denominator}" * (period.denominator > 1)


def apply(function: str, *parts: Node) -> Node:
    """An operator or a function of `evaluation.FUNCTIONS`."""
    if function == "-" and len(parts) == 1:
        return _derived("apply", f"-{parts[0].within(_POWER)}", "negative", parts, _SIGNED)
    if (binding := _BINDING.get(function)) is None:
        text = f"{function}({', '.join(part.text for part in parts)})"
        return _derived("apply", text, function, parts, _ATOM)
    left = parts[0].within(binding + (binding in (_POWER, _COMPARISON)))
    sign = function if binding > _SUM else f" {function} "
    return _derived("apply", left + sign + parts[1].within(binding + 1), function, parts, binding)


def power(base: Node, exponent: int) -> Node:
    return base if exponent == 1 else apply("**", base, number(exponent))


def lag(node: Node, steps: int) -> Node:
    if not steps:
        return node
    if node.kind == "lag":
        node, steps = node.parts[0], steps + node.value
    text = lag_name(node.within(_ATOM), steps)
    return Node("lag", text, steps, (node,), inputs=node.inputs, reach=node.reach + steps)


def lagged(node: Node, steps: int) -> Feature:
    """A lag among others, where lag 0 is named like them."""
    delayed = lag(node, steps)
    name = delayed.text if delayed.kind == "lag" else lag_name(node.within(_ATOM), 0)
    return Feature(name, delayed)


def lag_name(name: str, steps: int) -> str:
    return f"{name}[n-{steps}]" if steps else f"{name}[n]"


def smooth(node: Node, steps: float) -> Node:
    return _derived("smooth", f"smooth({node.text}, {number(steps).text})", steps, (node,), _ATOM)


def named(node: Node) -> Feature:
    """A column that stands alone keeps its own name, without backticks."""
    return Feature(node.value if node.kind == "column" else node.text, node)


def ordered(nodes: Iterable[Node]) -> list[Node]:
    """The nodes and all their parts, each once, and each after its parts."""
    found: dict[str, Node] = {}

    def visit(node: Node) -> None:
        if node.text not in found:
            for part in node.parts:
                visit(part)
            found[node.text] = node

    for node in nodes:
        visit(node)
    return list(found.values())


def _derived(kind: str, text: str, value: Any, parts: tuple[Node, ...], binding: int) -> Node:
    inputs = frozenset[str]().union(*(part.inputs for part in parts))
    current = frozenset[str]().union(*(part.current for part in parts))
    return Node(kind, text, value, parts, binding, inputs, current, max(p.reach for p in parts))


def _quoted(name: str) -> str:
    return name if re.fullmatch(BARE_NAME, name) else "`" + name.replace("`", "``") + "`"
