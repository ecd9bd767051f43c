"""Each worked example prints what its page shows. tests/tutorials.py says how to write one."""

import re

import pytest

from tests.data import ROOT
from tests.tutorials import agrees, follow

PAGES = [*sorted((ROOT / "docs" / "tutorials").glob("*.md")), ROOT / "docs" / "auto-mode.md"]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_tutorial_has_a_picture_and_prints_what_it_shows(page, processes):
    text = page.read_text(encoding="utf-8")
    pictures = re.findall(r"!\[[^]]+\]\((.+?)\)", text)
    assert pictures
    assert all((page.parent / picture).is_file() for picture in pictures)
    follow(text, processes)


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("3 of 8|error 0.25", "3 of 8|error 0.26", True),
        ("3 of 8|error 0.25", "3 of 8|error 0.27", False),
        ("RMS 10.05", "RMS 10.21", True),
        ("RMS 10.05", "RMS 10.31", False),
        ("1000 samples", "1010 samples", False),
        ("3 of 8", "4 of 8", False),
        ("gap 1.5e-09", "gap 1.5e-08", False),
        ("a|...|d", "a|b|c|d", True),
        ("a|d", "a|b|c|d", False),
        ("a", "a|b", False),
        ("took ... s, 7 rows", "took 1.5 s, 7 rows", True),
        ("took ... s, 7 rows", "took 1.5 s, 17 rows", False),
    ],
)
def test_output_may_differ_only_by_a_little_or_in_an_ellipsis(shown, printed, expected):
    assert agrees(shown.split("|"), printed.split("|")) == expected


@pytest.mark.parametrize(
    "block",
    [
        "```console\n$ echo one\ntwo\n```\n",
        "```console\n$ false | cat\n```\n",
        "```console\n$ echo one &\ntwo\n```\n",
        "```python\nprint('one')\n```\n\n```text\ntwo\n```\n",
        "```sh\necho one\n```\n",
    ],
)
def test_a_page_that_is_wrong_fails(block, processes):
    with pytest.raises(AssertionError):
        follow(block, processes)
