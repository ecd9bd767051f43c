"""Matching columns by name."""

from collections.abc import Sequence

Names = tuple[str, ...]


def order_of(names: Sequence[str], known: Sequence[str]) -> list[int] | None:
    """Where each of `known` is in `names`, or None if they are in that order already.

    Case and surrounding spaces do not count, unless they tell two columns apart. A missing or
    new name raises ValueError.
    """
    if set(names) != set(known):
        names = respelled(names, known)
    if set(names) != set(known):
        missing, extra = without(known, names), without(names, known)
        raise ValueError(f"missing {missing}, unexpected {extra}")
    if tuple(names) == tuple(known):
        return None
    position = {name: index for index, name in enumerate(names)}
    return [position[name] for name in known]


def respelled(names: Sequence[str], known: Sequence[str]) -> Sequence[str]:
    """`names` in the spelling of `known`, if case and surrounding spaces are all that differs."""
    spelling = {name.strip().casefold(): name for name in known}
    changed = [spelling.get(name.strip().casefold(), name) for name in names]
    unambiguous = len(spelling) == len(known) and len(set(changed)) == len(names)
    return changed if unambiguous else names


def without(names: Sequence[str], others: Sequence[str]) -> str:
    """The names that `others` lacks, as a short list for a message."""
    known = set(others)
    rest = [repr(name) for name in names if name not in known]
    more = f" and {len(rest) - 8} more" if len(rest) > 8 else ""
    return ", ".join(rest[:8]) + more if rest else "none"


def distinct_names(labels: Sequence[object]) -> Names:
    """Labels as text. A repeated one is numbered as pandas does on reading: a, a.1, a.2."""
    names = tuple(map(str, labels))
    if len(taken := set(names)) == len(names):
        return names
    repeats: dict[str, int] = {}
    result = []
    for name in names:
        count = repeats.get(name, 0)
        while count and f"{name}.{count}" in taken:
            count += 1
        repeats[name] = count + 1
        result.append(f"{name}.{count}" if count else name)
    return tuple(result)


def is_numbering(names: Sequence[str]) -> bool:
    """Whether these are the labels 0 to K − 1 of a frame that nobody named, in any order."""
    return all(name.isdigit() for name in names) and set(names) == set(map(str, range(len(names))))
