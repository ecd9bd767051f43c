"""The kernels equal their twin, and each rule keeps a promise that the twin breaks without it."""

import inspect
import re

import numpy as np
import pytest

from online_lasso.guard.judge import LASTING, LASTING_STUCK
from online_lasso.guard.state import DISAGREES, STUCK, USED, WILD_G, WILD_Y
from online_lasso.guard.traits import HEAVIEST
from tests.guard_twin import Script, Twin, by_kernels, by_twin

SLOW, ROUGH = 0.5, 0.95
RULES = {}


def script(sensors=1, turns=400, noise=0.1, correlation=0.0, dtype=float, seed=0):
    """Sensors take turns, the model is right, and y has a deviation of about 1."""
    random, n, x = np.random.default_rng(seed), sensors * turns, np.array([0.8, 0.6, 0], dtype)
    values = random.standard_normal((n, 4)).astype(dtype)
    if dtype is complex:
        values = (values + 1j * random.standard_normal((n, 4))) / 2**0.5
    G = values[:, :3].copy()
    y = G @ x + values[:, 3] * np.resize(noise, n)
    return Script(G, y, x, np.arange(n) % sensors, G @ x, np.zeros(n), np.ones(n), correlation)


def turns(first, last=None, sensor=3, of=4):
    """The samples of one sensor in these turns."""
    return slice(first * of + sensor, last and last * of, of)


def shows(*rules):
    """Register a case. It returns a script, and the promise that an outcome must keep."""

    def register(case):
        RULES.update(dict.fromkeys(rules, case))
        return case

    return register


def verdicts(at, verdict):
    return lambda outcome: (outcome.verdicts[at] == verdict).all()


def kept(at=np.s_[:]):
    return verdicts(at, USED)


def both(*promises):
    return lambda outcome: all(promise(outcome) for promise in promises)


def signs(count):
    return (-1.0) ** np.arange(count)


def rest(s, at, y, error=0.0):
    s.y[at], s.predictions[at] = y, y - error


# The gate


@shows("the gate", "one spike opens nothing")
def two_spikes():
    s = script()
    s.y[100:180:10] += 10
    s.y[200:202] += [10, -0.8]
    return s, both(verdicts([200, 201], WILD_Y), kept(np.s_[202:]))


@shows("few samples widen the gate")
def a_lucky_start():
    s = script()
    s.y[:3] = s.predictions[:3] + 0.005
    return s, kept()


@shows("leverage")
def an_unsure_prediction():
    s = script()
    s.predictions[200] += 5
    s.leverages[200] = 1e4
    return s, kept()


@shows("rounding")
def an_exact_fit():
    s = script(noise=0)
    s.y[200] += 1e-12
    return s, kept()


@shows("the gate opens", "the gate closes")
def a_burst_of_errors():
    s = script()
    s.y[200:210] += 2 * signs(10)
    s.y[300] += 5
    return s, both(kept(np.s_[205:210]), verdicts(300, WILD_Y))


@shows("a lasting y gets in")
def absurd_errors_that_last():
    s = script()
    s.y[200:] += 1e30 * signs(200)
    return s, both(verdicts(np.s_[200 : 200 + LASTING], WILD_Y), kept(200 + LASTING))


@shows("a stale noise falls")
def huge_errors_at_first():
    s = script()
    s.predictions[:3] += 1e3 * signs(3)
    s.y[300] += 2
    return s, verdicts(300, WILD_Y)


@shows("a crowd shares the gate")
def a_few_broken_in_a_crowd():
    s = script(40, 40)
    s.y[1200:1206] += 1.5
    return s, verdicts(np.s_[1200:1206], WILD_Y)


@shows("a third opens the gate")
def a_jump_in_a_crowd():
    s = script(40, 40)
    s.y[1200:] += 30
    return s, kept(np.s_[1225:1240])


# Steps and spikes


@shows("any error that stays is a step", "the same error is sound")
def a_step():
    s = script()
    s.y[200:] += 20
    return s, both(verdicts(200, WILD_Y), kept(np.s_[203:]))


@shows("an absurd y is no step")
def an_absurd_step():
    s = script()
    s.y[200:208] += 9999
    return s, verdicts(np.s_[200:208], WILD_Y)


@shows("a step is expected", "a step is no noise")
def a_step_in_slow_errors():
    s = script(correlation=SLOW, noise=0.02)
    rest(s, 200, 2.0, 3.0)
    s.predictions[201:] = s.y[201:] - 3 * SLOW ** np.arange(1, 200)
    rest(s, 215, 8.0, 0.4)
    return s, both(kept(200), verdicts(215, WILD_Y))


@shows("a distant y earns its trust", "a slow error that stays is a step")
def a_distant_step_in_slow_errors():
    s = script(correlation=SLOW)
    s.y[200:] += 20
    return s, both(verdicts(200, WILD_Y), kept(np.s_[201:]))


def spiky():
    """Slow errors, where the guard has learnt to expect spikes."""
    s = script(correlation=SLOW, noise=0.02)
    s.y[100:180:10] += 10
    return s


@shows("outliers are counted")
def spikes_in_slow_errors():
    s = spiky()
    rest(s, 199, 0.0)
    rest(s, 200, 1.5, 1.5)
    return s, verdicts(200, WILD_Y)


@shows("spikes can look like steps")
def two_like_spikes_among_many():
    s = spiky()
    for at in range(200, 300, 10):
        rest(s, at, 1.5, 1.5)
    rest(s, np.s_[300:302], np.array([1.5, 1.6]), 1.5)
    return s, verdicts([300, 301], WILD_Y)


@shows("a steady y is sound")
def a_prediction_that_jumps():
    s = spiky()
    rest(s, 200, s.y[199] + 1e-3, 50)
    return s, kept(200)


@shows("one small step is not steady")
def a_spike_that_lands_beside_the_last_y():
    s = script(correlation=SLOW, noise=0.02)
    s.y[100:130:10] += 3
    rest(s, 198, -1.0)
    rest(s, 199, 1.0)
    rest(s, 200, 1.001, 3.0)
    return s, verdicts(200, WILD_Y)


@shows("three slow outliers are a step")
def a_step_among_spikes():
    s = spiky()
    s.y[200:] += 10
    return s, both(verdicts([200, 201], WILD_Y), kept(np.s_[202:]))


@shows("a y that returns is sound")
def a_spike_that_got_in():
    s = spiky()
    rest(s, 199, 0.0)
    rest(s, 200, 9.0)  # the model has followed it
    rest(s, 201, 0.01, -9.0)
    return s, kept(201)


def after_a_step(share):
    """After two large errors comes this share of them, with a y too absurd for a step."""
    s = spiky()
    rest(s, 200, 3.0, 8.0)
    rest(s, 201, 3.1, 8.0)
    rest(s, 202, 500.0, 8 * share)
    return s, kept([201, 202])


@shows("a small error is sound")
def an_error_that_vanishes():
    return after_a_step(0)


@shows("an error is foretold")
def an_error_that_fades():
    return after_a_step(SLOW)


@shows("a rough model's floor")
def a_small_error_of_a_rough_model():
    s = script(correlation=ROUGH, noise=1e-4)
    s.y[100:180:10] += 10
    s.y[200] += 0.05
    return s, kept(200)


# Rests


@shows("a wild repeat is stuck", "a lasting repeat gets in")
def a_y_that_sticks():
    s = script(turns=600)
    s.y[200:] = 10
    return s, both(verdicts(np.s_[201 : 200 + LASTING_STUCK], STUCK), kept(np.s_[460:]))


@shows("a sensor may rest again", "an absurd y is no rest")
def rests_of_a_sensor_that_rests():
    s = script()
    rest(s, np.s_[100:120], 1.0)
    s.y[200:240] = -9999
    rest(s, np.s_[300:], 4.0, 3.0)
    return s, both(verdicts(np.s_[201:240], STUCK), kept(np.s_[305:]))


@shows("a first rest may be plausible")
def a_first_rest_in_slow_errors():
    s = spiky()
    s.y[200:] = 0.5
    return s, lambda outcome: STUCK not in outcome.verdicts


@shows("a rest has a floor")
def a_small_move_after_a_rest():
    s = script(noise=1e-4)
    rest(s, np.s_[100:300], 0.0)
    s.y[300] += 0.05
    return s, kept(300)


@shows("a long rest teaches nothing")
def a_long_night():
    s = script(turns=1500, noise=0.3)
    rest(s, np.s_[200:1400], 0.0)
    return s, kept()


@shows("a long rest has a floor")
def a_sensor_that_sleeps_through_the_first_morning():
    s = script(4)
    rest(s, np.s_[:200], 0.0)
    rest(s, turns(0), 0.0)
    return s, lambda outcome: outcome.weights[-2] > 0.1


@shows("a meter's step")
def a_meter_in_whole_units():
    s = script(noise=0)
    rest(s, np.s_[:], np.arange(400) // 10 % 2.0)
    s.predictions[300] += 1
    return s, kept(300)


@shows("a meter makes few small changes")
def like_spikes_of_a_smooth_y():
    s = script(noise=0)
    rest(s, np.s_[:], np.sin(np.arange(400) / 50))
    rest(s, np.s_[20:30], s.y[20])
    s.y[[200, 250]] += 20
    s.y[300] += 1
    return s, verdicts(300, WILD_Y)


@shows("a repeat may be chance")
def a_precise_y_that_repeats_once():
    s = script(4, noise=0.001)
    rest(s, turns(200, 202), 0.5)
    return s, lambda outcome: outcome.weights[-1] > 0.7 * outcome.weights[-2]


@shows("y's variance can double")
def a_first_morning():
    s = script(turns=800)
    s.y[:600] *= 1e-6
    s.predictions[:600] *= 1e-6
    s.y[750:] += 20
    return s, kept(np.s_[753:])


@shows("a repeat shows no precision")
def a_precise_sensor_at_rest():
    s = script(4, noise=[0.1, 0.1, 0.1, 0.01])
    rest(s, turns(300, 305), 0.0)
    return s, lambda outcome: outcome.weights[turns(301, 305)].max() == 1


@shows("an unusual rest is stuck", "a frozen row is stuck")
def a_frozen_sensor():
    s, at = script(4), turns(200)
    s.G[at], s.y[at], s.predictions[at] = s.G[803], s.y[803], s.predictions[803]
    return s, verdicts(turns(210), STUCK)


@shows("a usual rest is not stuck")
def a_sensor_that_often_freezes():
    s = script(4)
    for first, length in (100, 8), (200, 30):
        at = turns(first, first + length)
        s.G[at], s.y[at], s.predictions[at] = s.G[at][0], s.y[at][0], s.predictions[at][0]
    return s, kept()


@shows("a stuck spell is no rest")
def a_sensor_that_sticks_twice():
    s = script(4)
    s.y[turns(100, 200)] = s.y[turns(300)] = 3
    return s, both(kept(turns(270, 300)), verdicts(turns(320), STUCK))


@shows("a y that never moved can be stuck")
def a_sensor_that_is_stuck_from_the_start():
    s = script(4, 120, correlation=SLOW, noise=0.3)
    # Its errors grow once its noise is no longer learnt, but not so far as to leave it out.
    rest(s, turns(0, 20), 1.0, 0.3 * signs(20))
    rest(s, turns(20), 1.0, np.resize([0.6, -0.6, 0.6, -0.6, 1.4], 100))
    return s, verdicts(turns(90), STUCK)


@shows("a rest that fits is kept")
def a_rest_that_the_model_foresees():
    s = script(4)
    rest(s, turns(200), 0.0)
    return s, kept()


@shows("all may rest together")
def a_fleet_at_night():
    s = script(4)
    rest(s, np.s_[800:], 0.0)
    s.G[800:] = 0
    return s, kept()


# Wild g


@shows("wild g", "a rare event", "a column must be known")
def far_values():
    s = script()
    s.G[:300, 2], s.G[300, 2], s.G[301, 2] = 0, 1e-3, 1
    s.G[[200, 250], [1, 0]] = 100
    s.predictions[:] = s.G @ s.x
    s.y[250] = s.predictions[250]
    return s, both(verdicts(200, WILD_G), kept(np.s_[201:]))


@shows("stand-ins")
def a_row_of_stand_ins():
    s = script()
    s.G[200] = s.y[200] = s.predictions[200] = -200
    return s, verdicts(200, WILD_G)


@shows("a lasting g gets in")
def an_input_that_moves_far():
    s = script()
    s.G[200:, 2] += 1e4
    return s, both(verdicts(np.s_[200 : 200 + LASTING], WILD_G), kept(np.s_[200 + LASTING :]))


@shows("a dead input waits longer")
def a_dead_input():
    s, end = script(turns=500), 200 + LASTING_STUCK
    s.G[200:, 2] = -9999
    return s, both(verdicts(np.s_[200:end], WILD_G), kept(np.s_[end:]))


@shows("a stronger signal")
def a_signal_that_grows():
    s = script()
    s.G[200] = [12, -16, 50]
    rest(s, 200, 0.0)
    return s, kept()


@shows("ranges widen together")
def a_column_that_grows_after_the_others():
    s = script()
    s.x, s.G = np.append(s.x, 0), np.c_[s.G, s.G[::-1, 0]]
    s.G[200], s.G[201] = [15, 15, 15, 0], [0, 0, 0, 50]
    return s, kept()


# Junk that got in


@shows("a stale range narrows")
def a_far_value_long_after_junk():
    s = script(turns=4500)
    s.G[200:300, 2] *= 1e6
    s.G[4400, 2] = 100
    return s, verdicts(4400, WILD_G)


@shows("a resting column keeps its range")
def a_column_that_moves_again_after_a_long_rest():
    s = script(turns=4500)
    s.G[200:4400, 2] = 1e-3
    return s, kept(np.s_[4400:])


@shows("a stale spread of y falls")
def a_spike_long_after_junk():
    s = script(turns=4500, correlation=SLOW)
    s.y[200:300] *= 1e6
    s.y[4400] += 1000
    return s, verdicts(4400, WILD_Y)


@shows("a stale variance falls")
def an_offset_after_junk():
    s = script(4, 1500)
    s.y[400:800] += 1e6 * np.repeat(signs(100), 4)
    s.y[turns(0)] += 0.3
    return s, lambda outcome: abs(outcome.offsets[-1] - 0.3) < 0.05


# Offsets and weights


@shows("offsets", "an offset beyond chance", "what all share is no offset")
def one_offset_among_biased_errors():
    s = script(4)
    s.y += 0.2 + 0.3 * (s.sensors == 3)

    def promise(outcome):
        return not outcome.offsets[-4:-1].any() and abs(outcome.offsets[-1] - 0.3) < 0.03

    return s, promise


@shows("the absent keep their votes")
def offsets_while_one_is_left_out():
    s = script(5, 800)
    s.y += s.sensors > 2
    s.y[turns(300, None, 0, 5)] = 5
    return s, lambda outcome: np.allclose(outcome.offsets[-4:], [0, 0, 1, 1], atol=0.05)


@shows("a fixed g keeps its offset in x")
def receivers_that_stay_put():
    s = script(4)
    s.G[:] = np.tile(s.G[:4], (400, 1))
    s.y += 0.3 * (s.sensors == 3)
    return s, lambda outcome: not outcome.offsets.any()


def with_newcomer():
    s = script(4)
    s.sensors[turns(200)] = 4
    return s


@shows("a newcomer's offset")
def a_newcomer_with_an_offset():
    s = with_newcomer()
    s.y[turns(200)] += 30
    return s, kept(turns(203))


@shows("a newcomer is like the others")
def a_newcomer_with_a_spike():
    s = with_newcomer()
    s.y[803] += 9999
    return s, verdicts(803, WILD_Y)


@shows("a new offset")
def a_sensor_that_is_recalibrated():
    s = script(4, 1200)
    s.y[turns(100)] += 1
    return s, both(verdicts(turns(120, 200), DISAGREES), kept(turns(1100)))


@shows("weights")
def unequal_noises():
    s = script(4, noise=[0.1, 0.1, 0.1, 1])
    return s, lambda outcome: 0.005 < outcome.weights[-1] / outcome.weights[-2] < 0.02


@shows("a weight beyond chance")
def equal_noises():
    return script(4), lambda outcome: (outcome.weights == 1).mean() > 0.95


@shows("no sensor takes all the weight")
def a_sensor_without_noise():
    s = script(4, noise=[0.1, 0.1, 0.1, 1e-8])
    return s, lambda outcome: outcome.weights.max() <= np.exp(HEAVIEST) * (1 + 1e-9)


# Health


@shows("leaving out", "taking back")
def a_sensor_that_fails_for_a_while():
    s = script(4)
    s.y[turns(200, 300)] += 50 * signs(100)
    return s, both(verdicts(turns(215, 300), DISAGREES), kept(turns(340)))


@shows("no worse than the others")
def a_recovered_sensor_under_a_worse_model():
    s = script(4, correlation=ROUGH, noise=0.02)
    s.y[turns(200, 250)] += 50 * signs(50)
    s.predictions[turns(250)] += 1.5
    s.predictions[1200:] += np.minimum(np.arange(400) / 40, 2) * (s.sensors[1200:] < 3)
    return s, both(verdicts(turns(220, 300), DISAGREES), kept(turns(350)))


@shows("others contradict a step")
def a_step_in_one_sensor():
    s = script(4)
    s.y[turns(200)] += 20
    return s, lambda outcome: outcome.verdicts[turns(200)].all()


@shows("others contradict what lasts")
def a_lasting_fault_teaches_nothing():
    s = script(4)
    s.y[turns(100, 200)] += 50 * signs(100)
    s.y[turns(200, 300)] += 0.3 * signs(100)
    return s, kept(turns(340))


@shows("a wrong gain")
def a_gain_that_is_wrong_from_the_start():
    s = script(4)
    s.y[turns(0)] *= 1.6
    return s, lambda outcome: outcome.verdicts[turns(100)].mean() > 0.9 * DISAGREES


@shows("wandering weighs less")
def a_sensor_that_creeps():
    s = script(4, 600, correlation=0.8)
    s.y[turns(100)] += 0.003 * np.arange(500)
    return s, lambda outcome: 0 < outcome.weights[-1] < 0.5 * outcome.weights[-2]


@shows("the old offset is remembered")
def an_offset_that_comes_and_goes():
    s = script(4)
    s.y[turns(100, 300)] += 2
    return s, both(verdicts(turns(120, 300), DISAGREES), kept(turns(350)))


@shows("what is usual for others is sound")
def noise_that_reaches_one_sensor_late():
    s = script(4)
    reached = (np.arange(800, 1600) % 4 < 3) | (np.arange(800, 1600) == 1599)
    s.y[800:] += signs(800) * reached
    return s, kept(1599)


@shows("a rough model tolerates more")
def a_sensor_that_strays_a_little():
    s = script(4, correlation=ROUGH, noise=0.02)
    s.y[turns(200)] += np.minimum(0.02 * np.arange(200), 0.6)
    return s, kept()


@shows("it takes a majority")
def a_fault_of_all():
    s = script(4)
    s.y[800:] += 20
    return s, lambda outcome: DISAGREES not in outcome.verdicts


@shows("the others must have reported since")
def sensors_that_report_in_bursts():
    s = script(4)
    s.sensors[800:] = np.arange(800) // 12 % 4
    s.y[800:] += 1e3 * signs(800)
    return s, lambda outcome: DISAGREES not in outcome.verdicts


@shows("the silent have no vote")
def a_change_after_the_others_fell_silent():
    s = script(4)
    s.sensors[800:] = 3
    s.y[800:] += 1e3 * signs(800)
    return s, lambda outcome: DISAGREES not in outcome.verdicts


@shows("the last sensors come back")
def a_sensor_that_is_left_alone():
    s = script(4)
    s.y[turns(150, 200)] += 20
    s.sensors[800:] = 3
    s.y[800:] += 20
    return s, both(verdicts(turns(170, 200), DISAGREES), kept(np.s_[1000:]))


def purged():
    """Three of five sensors come to disagree, one after the other."""
    s = script(5)
    for sensor in range(3):
        s.y[turns(100 + 50 * sensor, None, sensor, 5)] *= -1
    return s


@shows("a majority comes back")
def a_majority_that_disagrees():
    return purged(), lambda outcome: (outcome.verdicts[-250:] == DISAGREES).mean() < 0.1


@shows("a distant y has no say")
def a_majority_that_has_taken_the_model_far_away():
    s, away = script(4, 2000), np.arange(8000) >= 7800
    s.predictions[away] += 1e3
    s.y[away & (s.sensors < 3)] += 1e3
    return s, lambda outcome: DISAGREES not in outcome.verdicts


def assert_equal(ours, twins):
    np.testing.assert_array_equal(ours.verdicts, twins.verdicts)
    np.testing.assert_allclose(ours[1:], twins[1:], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("case", dict.fromkeys(RULES.values()), ids=lambda case: case.__name__)
def test_the_kernels_keep_the_promise_as_the_twin_does(case):
    s, promise = case()
    outcome = by_kernels(s)
    assert_equal(outcome, by_twin(s))
    assert promise(outcome)


@pytest.mark.parametrize("rule", RULES)
def test_the_promise_is_broken_without_the_rule(rule):
    s, promise = RULES[rule]()
    assert not promise(by_twin(s, without=rule))


def test_every_switch_of_the_twin_has_a_case():
    assert set(re.findall(r'\.on\(\s*"(.+?)"', inspect.getsource(Twin))) == set(RULES)


@pytest.mark.parametrize("dtype", [float, pytest.param(complex, marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(12))
def test_the_kernels_equal_the_twin_on_a_mix_of_faults(seed, dtype):
    random = np.random.default_rng(seed)
    sensors, correlation = (1, 2, 5, 12)[seed % 4], (0.0, SLOW, ROUGH)[seed % 3]
    s = script(
        sensors, 1200 // sensors, random.uniform(0.02, 0.3, sensors), correlation, dtype, seed
    )
    s.leverages[:] = random.exponential(0.1, 1200)
    s.priors[:] = random.choice([0, 0.5, 3], 1200, p=[0.02, 0.49, 0.49])
    for kind in random.integers(5, size=20):
        first, size = random.integers(1200), 10 ** random.uniform(-1, 3)
        at = slice(first, first + random.choice([1, 10, 200]), random.choice([1, sensors]))
        if kind < 3:
            s.y[at] = (s.y[at] + size, s.y[at] * (1 + size), s.y[first])[kind]
        else:
            s.G[at, kind - 2] = size if kind == 3 else size * s.G[at, 2]
    ours = by_kernels(s)
    assert ours.verdicts.any()
    assert_equal(ours, by_twin(s))
