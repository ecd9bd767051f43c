"""A model's columns under other names: matched where only one fits, or renamed by the user."""

import logging

import pytest

from fusion_sources import SourceError
from fusion_sources.renaming import matched
from fusion_sources.terms.recipe import Recipe
from sparse_fusion.options.files import FileOptions
from tests.fusion_sources.reading import long_text, opened, pipe_of, rows, saved

RECIPE = Recipe(terms=('a*a, levels(mode, "on", "eco"), lags(y, 1, 1)',), target="y")
LONG = {"time": ["t"], "long": "name,value"}


@pytest.mark.parametrize(
    ("known", "names", "expected"),
    [
        ("a", "site/u.a site/u.aa", {"a": 0}),
        ("a b", "site/A roof.b", {"a": 0, "b": 1}),
        ("site/u.a", "b a", {"site/u.a": 1}),
        ("a", "a site/u.a", {}),
        ("a", "u.a v.a", {}),
        ("u.a v.a", "a", {}),
        ("a u.a", "u.a", {}),
        ("u.a", "v.a", {}),
        ("5 h", "PM2.5 speed(km/h)", {}),
    ],
)
def test_name_is_matched_only_where_one_fits(known, names, expected):
    assert matched(names.split(), {name: name for name in known.split()}) == expected


def joining(path, recipe=RECIPE, **options):
    return FileOptions(**{"target": "y"} | options).open(str(path), recipe=recipe)


def readings(**more):
    values = {"u.a": [1, 2, 3, 4], "u.mode": ["on", "eco", "on", "on"], **more, "u.y": [5, 6, 7, 8]}
    wide = "\n".join(
        ",".join(map(str, row)) for row in [values, *zip(*values.values(), strict=True)]
    )
    entries = [(t, name, own[t]) for t in range(4) for name, own in values.items()]
    return wide + "\n", long_text(entries)


@pytest.mark.parametrize("target", ["y", "u.y"])
@pytest.mark.parametrize("form", ["wide", "long", "live"])
def test_source_with_longer_names_makes_the_runs_g(tmp_path, caplog, form, target):
    caplog.set_level(logging.INFO)
    text, options = readings()[form != "wide"], {} if form == "wide" else LONG
    with pipe_of(text) as pipe:
        source = joining(
            pipe if form == "live" else saved(tmp_path, text), target=target, **options
        )
        assert rows(source) == [[4, 0, 1, 5, 6], [9, 1, 0, 6, 7], [16, 1, 0, 7, 8]]
    assert "'a' is taken to mean 'u.a'" in caplog.text
    assert "'mode' is taken to mean 'u.mode'" in caplog.text


@pytest.mark.parametrize("form", ["wide", "long", "live"])
def test_two_names_that_fit_are_refused_until_one_is_renamed(tmp_path, form):
    text, options = (
        readings(**{"v.a": [0, 0, 5, 0]})[form != "wide"],
        {} if form == "wide" else LONG,
    )

    def squares(**more):
        with pipe_of(text) as pipe:
            path = pipe if form == "live" else saved(tmp_path, text)
            return [row[0] for row in rows(joining(path, **options, **more))]

    with pytest.raises(SourceError, match=r"'u\.a' or 'v\.a': say which with --rename u\.a=a"):
        squares()
    assert squares(rename=["v.a=a"]) == [0, 25, 0]


@pytest.mark.parametrize("target", ["out", "y"])
def test_renames_beat_the_files_own_names_and_options_take_either(tmp_path, caplog, target):
    path = saved(tmp_path, "Logger 3\n\na,b,c,d,out\n1,2,3,4,5\n")
    source = opened(path, target=target, rename=["a=b", "b=a", "c=d", "out=y", "e=f"])
    assert (source.names, rows(source)) == (("b", "a", "d", "former d"), [[1, 2, 3, 4, 5]])
    assert "no column 'e' was found to --rename" in caplog.text


def test_joined_file_is_renamed_by_its_own_name(tmp_path):
    roof, cellar = (saved(tmp_path, f"t,T\n0,{n}\n", f"{name}.csv") for n, name in enumerate("rc"))
    source = opened(roof, time=["t"], join=[str(cellar)], rename=["c.T=y"])
    assert rows(source) == [[0, 1]]


@pytest.mark.parametrize("renames", [["a"], ["=b"], ["a=x", "b=x"], ["a=x", "a=z"]])
def test_rename_that_is_unclear_is_refused(tmp_path, renames):
    with pytest.raises(SourceError, match="--rename"):
        opened(saved(tmp_path, "a,b,y\n1,2,3\n"), rename=renames)
