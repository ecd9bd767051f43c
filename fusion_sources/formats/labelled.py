"""Lines in which each value has its name before it: `a:1,b:2`, `a=1 C b=2 %`, line protocol."""

import re
from itertools import pairwise

from fusion_sources.cells import is_number, is_word
from fusion_sources.formats.grid import Record
from fusion_sources.formats.wrapping import without_colours, without_noise, without_quoting

_LABEL = re.compile(
    r"""(?<![\w:.+/°%-])['"]?([^\W\d][^\s:=,;|&'"(\[]{0,80}"""
    r"""(?: ?[(\[][^\s()\[\]]{1,20}[)\]])?)['"]? *[:=] *"""
)
# What stands between a value and the last word of the next name.
_BETWEEN = re.compile(r"(.*)(?:[,;|&\t]|  ) *((?:[^\W\d]\w* ){0,4})")
_FIRST_WORDS = re.compile(r"(?:^|(?<=[\s>\]]))(?:(?![A-Z]{4})[^\W\d]\w* ){0,4}$")
_LONGEST_PREFIX = 200

_WORD = r'(?:\\.|[^\s,="\\])+'
_VALUE = r'"(?:\\.|[^"\\])*"|[^\s,"=]+'
_POINT = re.compile(
    rf"({_WORD})((?:,{_WORD}={_WORD})*) ({_WORD}=(?:{_VALUE})(?:,{_WORD}=(?:{_VALUE}))*)( -?\d+)?"
)
_PAIR = re.compile(rf'({_WORD})=("(?:\\.|[^"\\])*"|{_WORD})')
_FIELDS = {"t": "true", "T": "true", "f": "false", "F": "false"}


def labelled(line: str) -> Record | None:
    if ("=" not in line and ":" not in line) or line.lstrip().startswith(("#", "//")):
        return None
    line = without_quoting(without_noise(without_colours(line), ()).strip())
    return point(line) or _pairs(line)


def alternating(line: str) -> Record | None:
    """Names and numbers in turn, with no sign between them: `a 1 b 2`."""
    cells = re.split(r"[\s,;|]+", line.strip(" \t,;|"))
    names, values = cells[::2], cells[1::2]
    if len(names) == len(values) > 1 and all(map(is_word, names)) and all(map(is_number, values)):
        return Record(list(zip(names, values, strict=True)), [])
    return None


def point(line: str) -> Record | None:
    """InfluxDB's line protocol: a measurement and its tags, the fields, and a time."""
    if not (found := _POINT.fullmatch(line)):
        return None
    measurement, tags, fields, time = found.groups()
    series = [("measurement", measurement), *_PAIR.findall(tags)]
    series = [(_unescaped(key), _unescaped(value)) for key, value in series]
    values = [
        (_unescaped(key), _FIELDS.get(value) or re.sub(r"(?<=\d)[iu]$", "", value))
        for key, value in _PAIR.findall(fields)
    ]
    return Record(values, [*series, *([("time", time.strip())] if time else [])], series)


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text).strip()


def _pairs(line: str) -> Record | None:
    labels = list(_LABEL.finditer(line))
    # In `adc: a=1`, the first is a prefix.
    while len(labels) > 1 and labels[0].end() == labels[1].start():
        del labels[0]
    if not labels or labels[0].start() > _LONGEST_PREFIX:
        return None
    before = line[: labels[0].start()]
    words, values = [""], []
    for label, following in pairwise(labels):
        text = line[label.end() : following.start()]
        between = _BETWEEN.fullmatch(text)
        values.append(between[1] if between else text)
        words.append(between[2] if between else "")
    closing = "".join(end for start, end in ("{}", "()", "[]", "<>") if before.endswith(start))
    values.append(line[labels[-1].end() :].removesuffix(closing))
    # Where only a space ends a value, a name has one word.
    spaced = len(labels) > 1 and not _BETWEEN.fullmatch(line[labels[0].end() : labels[1].start()])
    if not spaced and (found := _FIRST_WORDS.search(before)):
        words[0], before = found[0], before[: found.start()]
    pairs = zip(words, labels, values, strict=True)
    prefix = before.strip(" \t,;-:<>[]{(")
    return Record(
        [(start + label[1], value.strip(" \t,;|&")) for start, label, value in pairs],
        [("prefix", prefix)] if prefix else [],
    )
