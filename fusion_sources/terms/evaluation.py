"""Computing g for consecutive rows. The result does not depend on how the rows are batched."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_sources.reading import NO_TIME
from fusion_sources.terms.calendar import from_calendar
from fusion_sources.terms.counters import STATE_SIZE, Gains
from fusion_sources.terms.nodes import Feature, Node, ordered
from protocol.arrays import Array
from protocol.limits import LARGEST_VALUE

# What lags, means and counters remember, by node. It is never changed in place, so a caller
# can try a row out and keep the state from before. The state before the first row is empty.
State = Mapping[str, Array]

_BATCH_VALUES = 2**18
# The kinds of node whose values a caller may give, under their text, in place of computing them.
_GIVEN = ("direction", "increase", "category")


class Function(NamedTuple):
    compute: Callable[..., Array]
    nin: int = 1


def _ordering(compute: Callable[[Array, Array], Array]) -> Function:
    """A function that needs real values. It has none where one is missing or truly complex."""

    def of_reals(a: Array, b: Array) -> Array:
        known = (a == a.real) & (b == b.real)
        return np.where(known, compute(a.real, b.real), np.nan)

    return Function(of_reals, 2)


def _power(base: Array, exponent: Array) -> Array:
    # NumPy takes NaN to the power 0 for 1.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, base**exponent)


_PLAIN = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh", "sign", "conj")
FUNCTIONS = {
    **{name: Function(getattr(np, name)) for name in _PLAIN},
    "real": Function(lambda z: z.real + 0.0),
    "imag": Function(lambda z: z.imag + 0 * z.real),
    "angle": Function(np.angle),
    "min": _ordering(np.minimum),
    "max": _ordering(np.maximum),
}
_OPERATIONS = FUNCTIONS | {
    "negative": Function(np.negative),
    "+": Function(np.add, 2),
    "-": Function(np.subtract, 2),
    "*": Function(np.multiply, 2),
    "/": Function(np.divide, 2),
    "**": Function(_power, 2),
    "<": _ordering(np.less),
    "<=": _ordering(np.less_equal),
    ">": _ordering(np.greater),
    ">=": _ordering(np.greater_equal),
    "==": _ordering(np.equal),
    "!=": _ordering(np.not_equal),
}


def in_range(values: Array) -> Array:
    """Which values a sample may hold."""
    fine = np.abs(values.real) <= LARGEST_VALUE
    return np.asarray(fine & in_range(values.imag) if values.dtype.kind == "c" else fine)


class Program:
    """The steps that compute some features. A part that they share is computed once."""

    def __init__(self, features: Sequence[Feature]) -> None:
        self.features = features
        self.nodes = ordered(feature.node for feature in features)
        self.columns = [node.value for node in self.nodes if node.kind == "column"]
        self.timed = any(node.kind in ("wave", "calendar") for node in self.nodes)
        self.remembers = any(node.kind in ("lag", "smooth", "increase") for node in self.nodes)
        self.memory = max((feature.node.memory for feature in features), default=0)
        self.reach = max((feature.node.reach for feature in features), default=0)
        # The columns of g that are lags of one node are copied from its delay line at once.
        shared = {part.text for node in self.nodes for part in node.parts}
        self._steps = [node for node in self.nodes if node.kind != "lag" or node.text in shared]
        self._depths: dict[str, int] = defaultdict(int)
        for node in self.nodes:
            if node.kind == "lag":
                own = node.parts[0].text
                self._depths[own] = max(self._depths[own], node.value)
        # The length of each array in the state.
        self.sizes = self._depths | {
            _key(node): 1 if node.kind == "smooth" else STATE_SIZE
            for node in self.nodes
            if node.kind in ("smooth", "increase")
        }
        places: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self._direct = []
        for index, (_, node) in enumerate(features):
            base, steps = (node.parts[0], node.value) if node.kind == "lag" else (node, 0)
            if base.text in self._depths:
                places[base.text].append((index, steps))
            else:
                self._direct.append((index, base.text))
        self._delayed = [
            (text, _index([index for index, _ in own]), _index([steps for _, steps in own]))
            for text, own in places.items()
        ]
        self.batch = max(1, _BATCH_VALUES // max(1, len(features), len(self._steps)))  # in rows

    def run(
        self, inputs: Mapping[str, Array], times: Array, state: State, dtype: Any
    ) -> tuple[Array, State]:
        """Return g (N, K) and the state after these rows. NaN or infinity marks no value.

        Each input is (N,), and `times` (N,) is in nanoseconds. Inputs and state may have a
        further axis before that one, for variants of the same rows; g then has it too. What the
        state has of other programs is kept.
        """
        count, after = len(times), dict(state)
        values: dict[str, Array] = {}
        lines: dict[str, Array] = {}
        with np.errstate(all="ignore"):
            for node in self._steps:
                if node.kind == "lag":
                    line = lines[node.parts[0].text]
                    value = np.array(line[..., -count - node.value : -node.value])
                elif node.kind in _GIVEN and node.text in inputs:
                    value = np.ascontiguousarray(inputs[node.text].real)
                elif node.kind == "increase":
                    key, own = _key(node), values[node.parts[0].text]
                    value, after[key] = _gained(own, state.get(key))
                elif node.kind == "smooth":
                    key, own = _key(node), values[node.parts[0].text]
                    value, after[key] = _smoothed(_rows(own, count), state.get(key), node.value)
                else:
                    value = _momentary(node, values, inputs, times, dtype)
                values[node.text] = value
                if depth := self._depths.get(node.text):
                    past = state.get(node.text)
                    past = np.full(depth, np.nan) if past is None else past
                    line = lines[node.text] = _joined(past, _rows(value, count))
                    after[node.text] = line[..., count:].copy()
        read = [*inputs.values(), *(own for key, own in state.items() if key in self.sizes)]
        variants = max((own.shape[:-1] for own in read), default=())
        g = np.empty((*variants, count, len(self.features)), dtype)
        for index, text in self._direct:
            g[..., index] = values[text]
        for text, indices, steps in self._delayed:
            windows = sliding_window_view(lines[text], self._depths[text] + 1, axis=-1)
            g[..., indices] = windows[..., ::-1][..., steps]
        return g, after


def _momentary(
    node: Node, values: Mapping[str, Array], inputs: Mapping[str, Array], times: Array, dtype: Any
) -> Array:
    """The values of a node that remembers nothing."""
    match node.kind:
        case "number":
            return np.array(node.value)
        case "column":
            # NumPy may round differently where it has to take strides.
            return np.ascontiguousarray(inputs[node.value], dtype)
        case "level":
            return np.ascontiguousarray(inputs[node.text].real)
        case "wave":
            return _wave(node.value[0], node.value[1], times)
        case "calendar":
            return from_calendar(node.value[0], node.value[1], times)
        case "direction":
            return of_degrees(node.value, values[node.parts[0].text])
        case "category":
            return _OPERATIONS["=="].compute(values[node.value[0]], np.array(node.value[1]))
    return np.asarray(_OPERATIONS[node.value].compute(*(values[part.text] for part in node.parts)))


def of_degrees(function: str, degrees: Array) -> Array:
    return FUNCTIONS[function].compute(np.radians(_real(degrees)))


def _real(values: Array) -> Array:
    """What is out of range or truly complex has no value."""
    return np.where(in_range(values) & (values == values.real), values.real, np.nan)


def _key(node: Node) -> str:
    return f"{'mean' if node.kind == 'smooth' else 'counter'} {node.text}"


def _wave(function: str, period: Fraction, times: Array) -> Array:
    # The remainder is taken in integers, since a float cannot hold the nanoseconds since 1970.
    turns = times % period.numerator / period.numerator * period.denominator
    return np.where(times == NO_TIME, np.nan, FUNCTIONS[function].compute(2 * np.pi * turns))


def _smoothed(values: Array, before: Array | None, steps: float) -> tuple[Array, Array]:
    """The exponential mean at each row, and (1,) the last. A row without a value leaves it be."""
    line = _joined(np.full(1, np.nan) if before is None else before, values)
    last = line[..., :1].copy()
    for own, end in zip(np.atleast_2d(line), np.atleast_2d(last), strict=True):
        known = in_range(own)
        # One by one, so that the rounding is the same wherever a batch ends.
        means = [*accumulate(own[known].tolist(), lambda mean, x: mean + (x - mean) / steps)]
        own[known], own[~known], end[0] = means, np.nan, means[-1] if means else np.nan
    return np.array(line[..., 1:]), last


def _gained(values: Array, before: Array | None) -> tuple[Array, Array]:
    """A counter's gain at each row, and its state after them. A row without a value has none."""
    line = _joined(Gains().state() if before is None else before.real, _real(values))
    for own in np.atleast_2d(line):
        counter, readings = Gains.from_state(own[:STATE_SIZE]), own[STATE_SIZE:]
        known = ~np.isnan(readings)
        readings[known] = [counter.step(value)[0] for value in readings[known].tolist()]
        own[:STATE_SIZE] = counter.state()
    return line[..., STATE_SIZE:].copy(), line[..., :STATE_SIZE].copy()


def _rows(values: Array, count: int) -> Array:
    return values if values.ndim else np.full(count, values)


def _joined(past: Array, values: Array) -> Array:
    if past.ndim != values.ndim:
        variants = max(past.shape[:-1], values.shape[:-1])
        past, values = (np.broadcast_to(a, (*variants, a.shape[-1])) for a in (past, values))
    return np.concatenate([past, values], axis=-1)


def _index(places: Sequence[int]) -> slice | Array:
    """A slice where one will do, since that copies much faster."""
    step = places[1] - places[0] if len(places) > 1 else 1
    evenly = step > 0 and tuple(places) == tuple(range(places[0], places[-1] + 1, step))
    return slice(places[0], places[-1] + 1, step) if evenly else np.array(places)
