"""The names of groups and of their models. Different groups never get one name."""

import hashlib
from collections.abc import Collection

from fusion_sources.cells import Cell, as_text
from protocol.errors import printable
from protocol.models import LONGEST_NAME

# No name holds a tab, so one label can tell both a group and a sensor within it.
_APART = "\t"


def marked(text: str, longest: int) -> str:
    """The text in printable characters, ended by a digest that tells it from any other."""
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:12]
    return f"{printable(text)[: longest - len(digest) - 1]}~{digest}"


def group_name(value: Cell) -> str:
    """Text stays as it is, if a terminal can show it. 7 and 7.0 are one group, but "07" is not.

    >>> group_name("a/b"), group_name(7.0), group_name("a\\nb")
    ('a/b', '7', 'a\\\\nb~7e18f737311b')
    """
    text = as_text(value)
    return _fitting(text if isinstance(value, str) or float(text) == value else repr(value))


def target_part(target: str, others: Collection[str], *, grouped: bool) -> str:
    """What a target adds to its models' names: nothing, unless there are `others`."""
    # With the targets c and b/c, the groups a/b and a would both have a model a/b/c.
    if grouped and any(target.endswith(f"/{other}") for other in others):
        return marked(target, LONGEST_NAME)
    return target if others else ""


def model_name(*parts: str) -> str:
    """From those that apply of a given name, a group's name and a target's part.

    >>> model_name("north", "b7", "rotor"), model_name("", "b7", "")
    ('north/b7/rotor', 'b7')
    """
    return _fitting("/".join(filter(None, parts)))


def label_in(group: str, sensor: str = "") -> str:
    """The label of a sensor within a group. With no sensor, that of the group as a whole."""
    return f"{group}{_APART}{sensor}"


def group_and_sensor(label: str) -> tuple[str, str]:
    """Undo `label_in`. A label of a source without groups is all sensor."""
    group, _, sensor = label.rpartition(_APART)
    return group, sensor


def _fitting(text: str) -> str:
    fits = len(text) <= LONGEST_NAME and text.isprintable()
    return text if fits else marked(text, LONGEST_NAME)
