"""One computed column, as a node of an expression, and the way that its name is spelled."""

import json
import math
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from fusion_sources.spans import spell_span
from fusion_sources.terms.syntax import BARE_NAME, COMPARISONS, PI

# How tightly each form holds together, which decides where a name needs brackets.
_LEVEL, _COMPARISON, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(7)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER} | dict.fromkeys(
    COMPARISONS, _COMPARISON
)

# After this many times its length, a mean's first value has a weight of 5 %.
_SETTLING = 3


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
    memory: float = 0  # how many rows back it feels, through its lags and its means

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Feature(NamedTuple):
    """A column of g."""

    name: str
    node: Node


def number(value: float) -> Node:
    text = repr(value + 0.0).removesuffix(".0")
    return Node("number", text, value + 0.0, binding=_SIGNED if value < 0 else _ATOM)


def pi() -> Node:
    return Node("number", PI, math.pi)


def column(name: str) -> Node:
    own = frozenset([name])
    return Node("column", _quoted(name), name, inputs=own, current=own)


def level(name: str, label: str, *, by_value: bool = False) -> Node:
    """1 where the column `name` holds `label`, and 0 elsewhere. Its text is its input's name.

    A level that is matched `by_value` is a number, however that is written.
    """
    shown = label if re.fullmatch(r"[\w.-]+", label) else json.dumps(label, ensure_ascii=False)
    text = f"{_quoted(name)}={shown}"
    value = name, label, by_value
    return Node("level", text, value, (), _LEVEL, frozenset([text]), frozenset([name]))


def category(node: Node, value: float) -> Node:
    """A level of what is computed: 1 where `node` has this value."""
    label = number(value).text
    return _derived("category", f"{node.text}={label}", (node.text, value), (node,), _LEVEL)


def calendar(function: str, place: str = "") -> Node:
    """A function of `calendar.RANGES`. Only a holiday has a place."""
    return Node("calendar", f"{function}({place and json.dumps(place)})", (function, place))


def direction(function: str, degrees: Node) -> Node:
    """The sine or the cosine of a column."""
    return _derived("direction", f"{function}({degrees.text}°)", function, (degrees,), _ATOM)


def increase(counter: Node) -> Node:
    node = _derived("increase", f"increase({counter.text})", "increase", (counter,), _ATOM)
    return node._replace(reach=1, memory=1)


def derivation(node: Node) -> tuple[str, str]:
    """A direction or an increase as a reader is told of it: its function, and its column."""
    return node.value, node.parts[0].value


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
    reach, memory = node.reach + steps, node.memory + steps
    return Node("lag", text, steps, (node,), inputs=node.inputs, reach=reach, memory=memory)


def lagged(node: Node, steps: int) -> Feature:
    """A lag among others, where lag 0 is named like them."""
    delayed = lag(node, steps)
    name = delayed.text if delayed.kind == "lag" else lag_name(node.within(_ATOM), 0)
    return Feature(name, delayed)


def lag_name(name: str, steps: int) -> str:
    return f"{name}[n-{steps}]" if steps else f"{name}[n]"


def smooth(node: Node, steps: float) -> Node:
    mean = _derived("smooth", f"smooth({node.text}, {number(steps).text})", steps, (node,), _ATOM)
    return mean._replace(memory=node.memory + _SETTLING * (steps - 1))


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


def of_kind(features: Iterable[Feature], *kinds: str) -> list[Node]:
    """The nodes of these kinds that the features are computed from."""
    return [node for node in ordered(own.node for own in features) if node.kind in kinds]


def _derived(kind: str, text: str, value: Any, parts: tuple[Node, ...], binding: int) -> Node:
    inputs = frozenset[str]().union(*(part.inputs for part in parts))
    current = frozenset[str]().union(*(part.current for part in parts))
    reach, memory = max(part.reach for part in parts), max(part.memory for part in parts)
    return Node(kind, text, value, parts, binding, inputs, current, reach, memory)


def _quoted(name: str) -> str:
    return name if re.fullmatch(BARE_NAME, name) else "`" + name.replace("`", "``") + "`"
