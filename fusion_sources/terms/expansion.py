"""From parsed terms to the columns of g. What would be too large is refused before it is made."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from itertools import combinations_with_replacement, product

from fusion_sources.reading import DAY
from fusion_sources.spans import LONGEST_SPAN, span
from fusion_sources.terms import nodes
from fusion_sources.terms.calendar import RANGES, holidays_of
from fusion_sources.terms.evaluation import FUNCTIONS
from fusion_sources.terms.levels import are_numbers, label_of
from fusion_sources.terms.nodes import Feature, Node
from fusion_sources.terms.syntax import COMPARISONS, Tree
from protocol.limits import Limits

MOST_COLUMNS = Limits.max_features
_MOST_NODES = 10 * MOST_COLUMNS  # with those that only lead to a column
_LONGEST_NAME = 256  # that the protocol carries
_MOST_EARLIER = 2 * 10**6  # values that lags keep in memory
_HIGHEST_DEGREE = 32
_YEAR = 1461 * DAY // 4

_USAGE = {
    "poly": "poly(a, b, degree=2)",
    "lags": "lags(c, 0, 6)",
    "smooth": "smooth(c, 100)",
    "levels": 'levels(mode) or levels(mode, "eco", "boost") or levels(weekday())',
    "cycle": "cycle(1d) or cycle(1d, 2)",
    "hinges": "hinges(speed, 3, 6, 12)",
    "memory_poly": "memory_poly(u, depth=10, order=5)",
    "direction": "direction(c), where c is a column of degrees",
    "increase": "increase(c), where c is a counter's column",
    "holiday": 'holiday("DE") or holiday("DE-BY")',
    **{function: f"{function}()" for function in ("hour", "weekday", "month")},
}


def expand(
    trees: Iterable[Tree], target: str | None, levels: Mapping[str, Sequence[str]], *, pi: bool
) -> list[Feature]:
    """`levels` has the values of each text column whose term does not list them.

    With `pi`, that name is the number and no column.
    """
    expansion = _Expansion(target, levels, pi)
    features: dict[str, Feature] = {}
    for tree in trees:
        for feature in expansion.of(tree):
            if expansion.sees_target(feature.node):
                raise tree.place.error(
                    f"{target!r} is the target, so only its earlier values can be in g: "
                    "put it in lags(…, 1, 3) or the like"
                )
            features.setdefault(feature.node.text, feature)
        if not (is_timed(tree) or any(part.kind == "column" for part in tree.walk())):
            raise tree.place.error(
                "it is constant; if that is a column's name, put it in backticks"
            )
        _check_count(len(features), tree)
    return list(features.values())


def is_timed(tree: Tree) -> bool:
    """Whether a term reads the time."""
    return any(
        part.kind == "span" or (part.kind == "call" and part.word in RANGES) for part in tree.walk()
    )


def unlisted(trees: Iterable[Tree]) -> list[str]:
    """The text columns whose values a term leaves to be found in the data."""
    calls = (part for tree in trees for part in tree.walk() if part.kind == "call")
    alone = (call.parts[0] for call in calls if call.word == "levels" and len(call.parts) == 1)
    return list(dict.fromkeys(part.word for part in alone if part.kind == "column"))


class _Expansion:
    def __init__(self, target: str | None, levels: Mapping[str, Sequence[str]], pi: bool) -> None:
        self._target, self._known, self._pi = target, levels, pi
        self._made = self._earlier = 0

    def sees_target(self, node: Node) -> bool:
        return self._target in node.current

    def of(self, tree: Tree) -> list[Feature]:
        features = []
        for feature in self._features(tree):
            if len(feature.name) > _LONGEST_NAME:
                raise tree.place.error(f"a column's name would pass {_LONGEST_NAME} characters")
            features.append(feature)
        return features

    def _features(self, tree: Tree) -> Iterable[Feature]:
        match tree.kind:
            case "number":
                return [nodes.named(nodes.number(_number(tree)))]
            case "column" if self._pi and tree.may_be_pi:
                return [nodes.named(nodes.pi())]
            case "column":
                return [nodes.named(nodes.column(tree.word))]
            case "operator":
                return self._each(tree, tree.parts)
            case "call" if tree.word in RANGES:
                return [nodes.named(_calendar(tree))]
            case "call" if tree.word in _USAGE:
                if not tree.parts:
                    raise _misused(tree)
                build: Callable[[Tree], Iterable[Feature]] = getattr(self, f"_{tree.word}")
                return build(tree)
            case "call" if tree.word in FUNCTIONS:
                return self._each(tree, _arguments(tree, *"xy"[: FUNCTIONS[tree.word].nin]))
            case "call":
                known = [*_USAGE, *FUNCTIONS]
                near = difflib.get_close_matches(tree.word[:40], known, 1)
                hint = f"did you mean {near[0]}?" if near else f"there are {', '.join(known)}"
                raise tree.place.error(f"there is no such function: {hint}")
            case "keyword":
                raise tree.place.error("no argument has this name here")
            case "text":
                raise tree.place.error("quotes are for levels(); put a column's name in backticks")
        raise tree.place.error("a span is for cycle(); write a product with *")

    def _nodes(self, tree: Tree) -> list[Node]:
        return [feature.node for feature in self.of(tree)]

    def _reserve(self, count: int, tree: Tree, cost: int = 1) -> None:
        _check_count(count, tree)
        self._made += count * cost
        if self._made > _MOST_NODES:
            raise tree.place.error(f"the terms would take over {_MOST_NODES} operations a row")

    def _keep(self, values: int, tree: Tree) -> None:
        self._earlier += values
        if self._earlier > _MOST_EARLIER:
            raise tree.place.error(f"the lags would keep over {_MOST_EARLIER} earlier values")

    def _each(self, tree: Tree, parts: Sequence[Tree]) -> Iterable[Feature]:
        """Where operands have several columns, every combination of them gives one."""
        operands = [self._nodes(part) for part in parts]
        self._reserve(math.prod(map(len, operands)), tree)
        return (nodes.named(nodes.apply(tree.word, *own)) for own in product(*operands))

    def _poly(self, tree: Tree) -> Iterable[Feature]:
        *parts, last = tree.parts
        if not parts or (last.kind, last.word) != ("keyword", "degree"):
            raise _misused(tree)
        degree = _whole(last.parts[0], 1, _HIGHEST_DEGREE)
        bases = list({n.text: n for part in parts for n in self._nodes(part)}.values())
        self._reserve(math.comb(len(bases) + degree, degree) - 1, tree, min(degree, len(bases)))
        for count in range(1, degree + 1):
            for chosen in combinations_with_replacement(range(len(bases)), count):
                factors = [nodes.power(bases[i], n) for i, n in Counter(chosen).items()]
                yield nodes.named(reduce(partial(nodes.apply, "*"), factors))

    def _lags(self, tree: Tree) -> Iterable[Feature]:
        term, start, end = _arguments(tree, "term", "first", "last")
        bases, first = self._nodes(term), _whole(start, 0, _MOST_EARLIER)
        last = _whole(end, max(first, *map(self.sees_target, bases)), _MOST_EARLIER)
        self._reserve(len(bases) * (last - first + 1), tree)
        self._keep(len(bases) * last, tree)
        for base in bases:
            for steps in range(max(first, self.sees_target(base)), last + 1):
                yield nodes.lagged(base, steps)

    def _smooth(self, tree: Tree) -> Iterable[Feature]:
        term, length = _arguments(tree, "term", "steps")
        if (steps := _number(length)) < 1:
            raise length.place.error("expected a number of steps, 1 or more")
        self._reserve(len(bases := self._nodes(term)), tree)
        return (nodes.named(nodes.smooth(base, steps)) for base in bases)

    def _levels(self, tree: Tree) -> Iterable[Feature]:
        name, *listed = tree.parts
        if name.kind != "column":
            return self._categories(tree, name, listed)
        labels = [*map(_label, listed)] or self._known.get(name.word)
        if not labels:
            raise tree.place.error(f"no value of {name.word!r} is known: list them")
        self._reserve(len(labels), tree)
        by_value = all(own.kind != "text" for own in listed) and are_numbers(labels)
        return (nodes.named(nodes.level(name.word, own, by_value=by_value)) for own in labels)

    def _categories(self, tree: Tree, term: Tree, listed: Sequence[Tree]) -> Iterable[Feature]:
        """The levels of what is computed, which must be one of a few known values."""
        if term.kind == "call" and term.word in RANGES:
            possible = RANGES[term.word]
        elif term.kind == "operator" and term.word in COMPARISONS:
            possible = range(2)
        else:
            raise _misused(tree)
        values = [_whole(own, possible[0], possible[-1]) for own in listed] or possible
        self._reserve(len(bases := self._nodes(term)) * len(values), tree)
        return (nodes.named(nodes.category(*pair)) for pair in product(bases, values))

    def _direction(self, tree: Tree) -> Iterable[Feature]:
        self._reserve(2, tree)
        return [nodes.named(nodes.direction(own, _column(tree))) for own in ("sin", "cos")]

    def _increase(self, tree: Tree) -> Iterable[Feature]:
        self._reserve(1, tree)
        return [nodes.named(nodes.increase(_column(tree)))]

    def _cycle(self, tree: Tree) -> Iterable[Feature]:
        length, count = _arguments(tree, "period", "harmonics", default="1")
        period, harmonics = _period(length), _whole(count, 1, MOST_COLUMNS)
        self._reserve(2 * harmonics, tree)
        for harmonic, function in product(range(1, harmonics + 1), ("sin", "cos")):
            yield nodes.named(nodes.wave(function, Fraction(period, harmonic)))

    def _hinges(self, tree: Tree) -> Iterable[Feature]:
        if len(tree.parts) < 2:
            raise _misused(tree)
        bases, knots = self._nodes(tree.parts[0]), [*map(_number, tree.parts[1:])]
        self._reserve(len(bases) * (1 + len(knots)), tree, 2)
        for base in bases:
            yield nodes.named(base)
            for knot in knots:
                beyond = nodes.apply("+" if knot < 0 else "-", base, nodes.number(abs(knot)))
                yield nodes.named(nodes.apply("max", beyond if knot else base, nodes.number(0)))

    def _memory_poly(self, tree: Tree) -> Iterable[Feature]:
        term, deep, high = _arguments(tree, "term", "depth", "order")
        depth, order = _whole(deep, 1, _MOST_EARLIER), _whole(high, 1, _HIGHEST_DEGREE)
        self._reserve(len(bases := self._nodes(term)) * depth * order, tree)
        for base in bases:
            size = nodes.apply("abs", base)
            powers = [
                base,
                *(nodes.apply("*", base, nodes.power(size, k)) for k in range(1, order)),
            ]
            for steps, node in product(range(depth), powers):
                yield nodes.lagged(node, steps)


def _calendar(call: Tree) -> Node:
    if call.word != "holiday":
        _arguments(call)
        return nodes.calendar(call.word)
    (place,) = _arguments(call, "place")
    if place.kind != "text":
        raise _misused(call, place)
    try:
        holidays_of(code := place.word.upper())
    except LookupError:
        raise place.place.error(
            "no holidays are known for this place: give the code of a country or a region, "
            'such as "DE" or "DE-BY"'
        ) from None
    return nodes.calendar(call.word, code)


def _column(call: Tree) -> Node:
    """The only argument, of a function that must see a column's values as they were read."""
    (name,) = _arguments(call, "column")
    if name.kind != "column":
        raise _misused(call, name)
    return nodes.column(name.word)


def _period(tree: Tree) -> int:
    word = tree.word if tree.kind == "span" else ""
    if re.fullmatch(r"[0-9.]+(?:M|(?i:mo|mon|months?))", word):
        raise tree.place.error(
            "months differ in length: write cycle(30.44d) for a pattern within each month, "
            "or levels(month()) for one level a month"
        )
    years = re.fullmatch(r"([0-9.]{1,20})(?:y|yr|a|years?)", word.lower())
    try:
        period = int(Fraction(years[1]) * _YEAR) if years else span(word, "a period")
    except ValueError:
        period = 0
    if not 0 < period <= LONGEST_SPAN:
        raise tree.place.error("expected a period such as 20ms, 1h, 1d, 1w or 1y, up to 10y")
    return period


def _arguments(call: Tree, *names: str, default: str | None = None) -> list[Tree]:
    """A call's arguments in the order of `names`. The last one may have a `default`."""
    given: dict[str, Tree] = {}
    for index, part in enumerate(call.parts):
        keyword = part.kind == "keyword"
        name = part.word if keyword else names[index] if index < len(names) else ""
        if name not in names or name in given:
            raise _misused(call, part)
        given[name] = part.parts[0] if keyword else part
    if default:
        given.setdefault(names[-1], Tree("number", default, call.place))
    if len(given) < len(names):
        raise _misused(call)
    return [given[name] for name in names]


def _misused(call: Tree, part: Tree | None = None) -> Exception:
    usage = _USAGE.get(call.word) or f"{call.word}({', '.join('ab'[: FUNCTIONS[call.word].nin])})"
    return (part or call).place.error(f"write it like {usage}")


def _number(tree: Tree) -> float:
    if (tree.kind, tree.word, len(tree.parts)) == ("operator", "-", 1):
        return -_number(tree.parts[0])
    if tree.kind != "number":
        raise tree.place.error("expected a number")
    if not math.isfinite(value := float(tree.word)):
        raise tree.place.error("this number is too large")
    return value


def _whole(tree: Tree, least: int, most: int) -> int:
    if not (value := _number(tree)).is_integer() or not least <= value <= most:
        raise tree.place.error(f"expected a whole number from {least:d} to {most}")
    return int(value)


def _label(tree: Tree) -> str:
    if tree.kind not in ("text", "number", "operator"):
        raise tree.place.error('expected a value in quotes, such as "eco"')
    if (label := label_of(tree.word if tree.kind == "text" else _number(tree))) is None:
        raise tree.place.error("this stands for a missing value, so it cannot be a level")
    return label


def _check_count(count: int, tree: Tree) -> None:
    if count > MOST_COLUMNS:
        shown = count if count < 10**12 else "far too many"
        raise tree.place.error(f"g would have {shown} columns, and the limit is {MOST_COLUMNS}")
