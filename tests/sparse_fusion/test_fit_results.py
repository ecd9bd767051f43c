"""The score of a fit, and its progress."""

import json
import logging
import re

import numpy as np
import pytest

from fusion_center.monitoring.score import Score
from sparse_fusion.results import report
from tests.data import sparse_samples, write_csv


@pytest.mark.parametrize(("count", "first"), [(7, 3), (399, 199), (400, 200), (5000, 200)])
def test_score_equals_the_plain_formula_however_samples_are_batched(count, first):
    y, residuals = np.random.default_rng(count).standard_normal((2, count, 2)) @ [1, 1j]
    y, score = y + 1e8, Score()
    for part in np.array_split(np.arange(count), 6):
        score.add(y[part], residuals[part])
    squares = np.abs(residuals) ** 2
    assert score.first == first + 1
    assert score.rms == pytest.approx(squares[first:].mean() ** 0.5)
    assert score.r2 == pytest.approx(1 - squares[first:].mean() / y[first:].var())
    ends, errors = score.curve()
    stretches = np.split(squares, ends[:-1])
    np.testing.assert_allclose(errors**2, [stretch.mean() for stretch in stretches])


def test_constant_target_has_no_r2():
    score = Score()
    score.add(np.full(1000, 0.1), np.ones(1000))
    assert (score.rms, score.r2) == (1, None)


@pytest.mark.parametrize(("every", "warns"), [(50, False), (10, True)])
def test_fit_gives_both_errors_and_warns_of_many_set_aside(command, tmp_path, caplog, every, warns):
    G, y, _ = sparse_samples(0, (1000, 5))
    spikes = np.zeros(1000)
    spikes[300::every] = np.random.default_rng(0).uniform(500, 1000, 700 // every)
    write_csv(tmp_path / "a.csv", G, y + spikes)
    printed = command("fit a.csv --target y --output a.json")
    saved = json.loads((tmp_path / "a.json").read_text())
    whole, kept = saved["one_step_all"]["rms"], saved["one_step"]["rms"]
    assert whole == pytest.approx(np.mean(spikes[200:] ** 2) ** 0.5, rel=0.01)
    assert kept == pytest.approx(saved["noise"], rel=0.1)
    assert re.findall(r"on, (.*): RMS (\S+),", printed) == [
        ("of all samples", f"{whole:.4g}"),
        ("without those set aside", f"{kept:.4g}"),
    ]
    assert ("were set aside: if they are sound" in caplog.text) == warns


@pytest.mark.parametrize("terminal", [False, True])
def test_long_run_shows_progress_on_standard_error(monkeypatch, caplog, capsys, terminal):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(report, "_BAR_AFTER", -1)
    monkeypatch.setattr(report, "_LINE_EVERY", -1)
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    monkeypatch.setenv("TERM", "xterm")
    with report.progress() as show:
        show(500, 0.25)
    printed = capsys.readouterr()
    shown = printed.err if terminal else caplog.text
    assert "500 samples" in shown
    assert "25%" in shown
    assert not printed.out


@pytest.mark.parametrize(("count", "extreme"), [(100, 1), (1000, 6), (9000, 300)])
@pytest.mark.parametrize("size", [1e3, 1e100])
def test_few_extreme_errors_are_trimmed_wherever_they_are(count, extreme, size):
    random = np.random.default_rng(count)
    (y, residuals), score = random.standard_normal((2, count)), Score()
    scored = np.arange(min(200, count // 2), count)
    far = random.choice(scored, extreme, replace=False)
    residuals[far] = np.geomspace(size, 50, extreme)
    for part in np.array_split(np.arange(count), 16):
        score.add(y[part], residuals[part])
    rest = np.setdiff1d(scored, far)
    square = np.mean(residuals[rest] ** 2)
    assert score.trimmed() == pytest.approx((extreme, square**0.5, 1 - square / y[rest].var()))
    assert score.rms == pytest.approx(np.mean(residuals[scored] ** 2) ** 0.5)


@pytest.mark.parametrize("kind", ["normal", "heavy tails", "one of little weight", "a bad tenth"])
def test_errors_that_are_many_or_decide_nothing_are_not_trimmed(kind):
    random, score = np.random.default_rng(0), Score()
    residuals = random.standard_t(3 if kind == "heavy tails" else 1000, 5000)
    residuals[999] = 30 if kind == "one of little weight" else 0
    residuals[-500:] *= 1000 if kind == "a bad tenth" else 1
    score.add(random.standard_normal(5000), residuals)
    assert score.trimmed() is None


def test_fit_says_so_when_one_far_row_decides_its_error(command, tmp_path):
    G, y, _ = sparse_samples(0, (1000, 5))
    # A column that has been all but still moves, and y with it.
    G[:, 0] *= 1e-6
    G[600:, 0], y[600:] = 1, y[600:] + 1e4
    write_csv(tmp_path / "a.csv", G[:601], y[:601])
    printed = command("fit a.csv --target y --no-guard --output a.json")
    saved = json.loads((tmp_path / "a.json").read_text())["one_step"]
    rest = saved["trimmed"]
    assert saved["rms"] > 100 * rest["rms"]
    assert printed.splitlines()[-1] == (
        f"one-step-ahead error from sample 201 on, without the worst: RMS {rest['rms']:.4g}, "
        f"R² {rest['r2']:.4f} (RMS {saved['rms']:.4g} with it)"
    )
