"""The levels of a column are text."""

import pytest

from fusion_sources import Terms
from fusion_sources.terms.recipe import Recipe
from tests.fusion_sources.reading import opened, saved


def test_codes_that_are_equal_as_numbers_stay_apart(tmp_path):
    codes = ["007", "1.1", "1.10", "1000", "1e3", "7"]
    path = saved(tmp_path, "code,y\n" + "".join(f"{code},1\n" for code in [*codes, "7.0"]))
    assert opened(path, terms=["levels(code)"]).names == tuple(f"code={own}" for own in codes)


@pytest.mark.parametrize("other", ["ECO", "eco.", "ｅｃｏ", "\x1b[32meco\x1b[0m", "boost"])
def test_levels_that_look_alike_are_warned_of(tmp_path, caplog, other):
    source = opened(saved(tmp_path, f"m,y\neco,1\n{other},2\n"), terms=["levels(m)"])
    assert source.features == 2
    assert ("kept apart as levels" in caplog.text) == (other != "boost")


@pytest.mark.parametrize(
    ("term", "first", "later", "expected"),
    [
        ('levels(c, "1.1", "2")', ["2"], "1.10", [0, 0]),
        ("levels(c)", ["1.1", "beta"], "1.10", [0, 0]),
        ('levels(c, "1.10", "2")', ["2"], 1.1, [1, 0]),
        ("levels(c, 0.5, 2)", ["2"], "0.50", [1, 0]),
        ("levels(c)", [1.0, 2.0], "02", [0, 1]),
    ],
)
def test_only_numbers_are_matched_by_value_and_that_is_said(caplog, term, first, later, expected):
    terms = Terms(term)
    terms.transform({"c": first})
    assert terms.transform({"c": [later]}).tolist() == [expected]
    assert ("is taken for its level" if any(expected) else "not among its levels") in caplog.text


def test_model_that_named_a_quoted_level_as_a_number_keeps_its_columns():
    recipe = Recipe(terms=('levels(m, "01", "off")',))
    for names in ["m=01", "m=off"], ["m=1", "m=off"]:
        assert [own.name for own in recipe.for_names(names).features()] == names
