"""The tracker's step in plain NumPy, with whole covariance matrices.

`step` takes the state from before a sample to the state after it. It is told what the guard and the
still model did, and has no part in which filters are awake or which columns the sparse one holds.
"""

from types import SimpleNamespace

import numpy as np

from online_lasso.auto.scoring import RECENT
from online_lasso.guard.judge import SLOW
from online_lasso.tracking import bursts, contest, showing, update
from online_lasso.tracking.bank import kalman, moments, rates
from online_lasso.tracking.bank.covariance import write_column
from online_lasso.tracking.bank.filters import CHALLENGER, DENSE, SPARSE
from online_lasso.tracking.contest import HORIZONS, STILL


def covariance(filters, j):
    columns = np.zeros((filters.status["size"][j],) * 2, filters.x.dtype)
    for slot, column in enumerate(columns):
        write_column(filters, j, slot, column)
    return columns.T.copy()


def snapshot(tracker):
    """A copy of a tracker's state. `filters` has those that are awake, by index."""
    bank, filters = tracker.filters, {}
    for j in np.flatnonzero(bank.status["size"]).tolist():
        f = filters[j] = _fields(bank.status[j])
        for name in "columns", "x", "rates", "drifts", "scores", "powers":
            setattr(f, name, getattr(bank, name)[j, : f.size].copy())
        f.P = covariance(bank, j)
    by_column = {
        name: getattr(bank, name).copy() for name in ("mean", "variances", "idle", "centre")
    }
    c = SimpleNamespace(**{name: part.copy() for name, part in tracker.contest.members().items()})
    # The kernels give a frame a sensor's residuals only when that sensor next reports.
    for residuals, stamp in zip(c.residuals, c.stamps, strict=True):
        residuals[c.frames["taken"] > stamp] = residuals[0]
    return SimpleNamespace(
        filters=filters,
        moments=SimpleNamespace(**vars(_fields(bank.moments[0])), **by_column),
        levels=_fields(tracker.levels[0]),
        evidence=_fields(tracker.evidence[0]),
        plan=_fields(tracker.plan[0]),
        contest=c,
        estimate=tracker.estimate.copy(),
        surprised=tracker.change.window["count"][0] > 0,
    )


def _fields(record):
    return SimpleNamespace(**{name: record[name].item() for name in record.dtype.names})


def step(s, g, y, told):
    """Change the state `s` by an instance of one sample."""
    c, g = s.contest, np.r_[1, g]
    foretold = c.carries[0] * c.residuals[told.slot, 0]
    incumbent = y - c.shares[0] @ (c.estimates[0] @ g + foretold)
    if told.informative:
        errors, trust = score(c, g, y, told), 1.0 if s.plan.blending else s.levels.trust
        weigh_evidence(s.evidence, c, errors, told.weight, trust)
    add_moments(s.moments, g[1:])
    learn(s, g, y, incumbent, told)
    for j in range(len(c.errors)):
        f = s.filters.get(j, s.filters[SPARSE])
        c.estimates[0, j] = told.still if j == STILL else by_column(f, s.moments.centre)
    rebalance(c, told.blends)
    choose(s.evidence, c, s.moments.quiet > moments._LULL)
    s.estimate = c.shares[0] @ c.estimates[0]
    blending = told.correlation > SLOW or s.evidence.moving
    c.residuals[told.slot, 0] = y - c.estimates[0] @ g
    take_frames(c, s.moments.variances[0] > 0, blending)
    if s.moments.variances[0] and s.moments.seen % moments._RECENTRE_EVERY == 0:
        recentre(s.filters, s.moments)


def add_moments(m, g):
    mean, variances, idle, centred = m.mean[1:], m.variances[1:], m.idle[1:], m.variances[0]
    relative = abs(g) ** 2 / (variances + abs(mean) ** 2)
    idle[:] = np.where(relative < moments.SILENT, idle + 1, 0)
    m.loudness = min(relative.mean() / moments.SILENT, 1)
    m.seen, m.quiet = m.seen + 1, m.quiet + 1 if m.loudness < 1 else 0
    if m.quiet <= moments._PAUSE:
        m.count = min(m.count + 1, moments._MEMORY)
        sizes, share = abs(g - mean) ** 2, (idle < moments.RESTING) / m.count
        limits = moments._GROWTH * m.count * variances
        weights = limits / np.maximum(sizes, limits)
        mean += share * weights * centred * (g - mean)
        variances += share * (weights * (1 - centred / m.count) * sizes - variances)


def learn(s, g, y, incumbent, told):
    """The Kalman filters' time update, and then their measurement update."""
    m, weight = s.moments, told.weight
    v, silent = np.r_[m.variances[0], (g - m.centre)[1:]], m.quiet > moments._LULL
    for j, f in s.filters.items():
        shares = {CHALLENGER: 1.0} | dict.fromkeys((SPARSE, DENSE), s.levels.trust**0.5)
        drift(f, m, shares.get(j, 1 / told.sensors), j == SPARSE)
        f.variance = (v[f.columns] @ f.P @ v[f.columns].conj()).real
    on_trial, few = CHALLENGER in s.filters, len(s.contest.errors) == DENSE + 1
    wary = s.plan.correlation <= SLOW or few
    doubt = weight * s.filters.get(DENSE, s.filters[SPARSE]).variance
    measure_burst(s.levels, weight * abs(incumbent) ** 2, doubt, silent, wary)
    for j, f in s.filters.items():
        own, learns = v[f.columns], j in (SPARSE, DENSE)
        innovation, gains = y - own @ f.x, f.P @ own.conj()
        whole = f.variance + 1 / (weight * s.levels.trust if learns else weight)
        surprise, f.age = abs(innovation) ** 2 / whole, f.age + 1
        if alive := not m.quiet or surprise > 1e-2 * f.noise:
            memory = min(1 + min(f.age + 16, m.count) / 4, kalman._MEMORY)
            f.noise += (surprise - f.noise) / memory
        if learns and alive and not (s.levels.burst or on_trial):
            learn_rates(f, own.conj() * innovation / whole, j == SPARSE, silent)
        f.x = f.x + gains * innovation / whole
        f.P = f.P - np.outer(gains, gains.conj()) / whole


def drift(f, m, share, sparse):
    variances = m.variances[f.columns[1:]]
    if not sparse and f.size > 1:
        effects = abs(f.x[1:]) ** 2 * variances
        f.rates[1:] = f.even / len(effects) + f.proportionate * effects / (effects.sum() or 1)
    doubts, most = f.P.diagonal().real[1:] * variances, kalman._MOST_DOUBT
    free = (doubts < most) & (m.idle[f.columns[1:]] < moments.RESTING)
    level = f.rates[0] * m.variances[0]
    f.drifts = share * np.r_[level, free * f.rates[1:] * m.loudness / variances]
    factors = np.r_[1, np.where(doubts > 2 * most, np.sqrt(most / doubts), 1)]
    f.x, f.P = f.x * factors, f.P * np.outer(factors, factors) + np.diag(f.drifts)


def learn_rates(f, terms, sparse, silent):
    """A rate rises while a coefficient's corrections agree with its earlier ones."""
    first, share = np.arange(f.size) == 0, 1 / min(f.age, rates._POWER_MEMORY)
    live = (f.drifts > 0) & (first | (not silent))
    own, common = live & (first | sparse), live & ~(first | sparse)
    spans = 2 * f.P.diagonal().real / np.where(live, f.drifts, 1)
    spans = spans.clip(rates._SHORTEST, rates._LONGEST)
    agreements, squares = (terms.conj() * f.scores).real, abs(terms) ** 2
    f.scores[live] = (f.scores * (1 - 1 / spans) + terms)[live]
    f.powers[own] += share * (squares - f.powers)[own]
    changes = agreements[own] / (f.powers * np.maximum(rates._QUICKEST, 1.5 * spans))[own]
    f.rates[own] = _changed(f.rates[own], changes, rates._SLOWEST)
    even = f.drifts[common] * f.even / max(f.size - 1, 1) / f.rates[common]
    for name, part in ("even", even), ("proportionate", np.maximum(f.drifts[common] - even, 0)):
        power = (1 - share) * getattr(f, f"{name}_power") + share * part @ squares[common]
        change = rates._COMMON_STEP * part @ agreements[common] / (power or 1)
        setattr(f, f"{name}_power", power)
        setattr(f, name, _changed(getattr(f, name), change, rates._SLOWEST_COMMON))


def _changed(rate, change, slowest):
    change = np.clip(change, -rates._LARGEST_STEP, rates._LARGEST_STEP)
    return np.clip(rate * (1 + change + change**2 / 2), slowest, rates._FASTEST)


def by_column(f, centre):
    estimate = np.zeros_like(centre)
    estimate[f.columns] = f.x
    estimate[0] -= centre[1:] @ estimate[1:]
    return estimate


def recentre(filters, m):
    for f in filters.values():
        change = np.eye(f.size, dtype=f.x.dtype)
        change[0, 1:] = (m.mean - m.centre)[f.columns[1:]]
        f.x, f.P = change @ f.x, change @ f.P @ change.conj().T
    m.centre = m.mean.copy()


def measure_burst(b, error, doubt, silent, wary):
    b.samples += not silent
    memory, limit = min(1 + b.samples / 4, bursts._MEMORY), bursts.BURST * b.usual
    b.doubt += (not silent) * (min(doubt, 10 * (1 + b.doubt)) - b.doubt) / memory
    error /= max((1 + doubt) / (1 + b.doubt), 1)
    b.recent += (error - b.recent) / min(memory, bursts._RECENT)
    b.burst = wary and b.samples > 3 * bursts._RECENT and b.recent > limit > 0
    share = limit / b.recent if b.burst else 1.0
    b.recent = min(b.recent, bursts._WILDEST * limit) if b.burst else b.recent
    if b.recent > b.usual or not silent:
        b.usual += (share * error - b.usual) / (bursts._BURST_MEMORY if b.burst else memory)
    b.trust = share**2


def score(c, g, y, told):
    """Return the members' errors at the shortest horizon."""
    most, weight = update._WILDEST * told.y_variance, told.weight
    residuals = c.residuals[told.slot]
    for h in reversed(range(len(HORIZONS))):
        frame = _frame_of_age(c, h)
        if frame is None:
            continue
        plain, own = y - c.estimates[frame] @ g, residuals[frame]
        terms = np.array([(plain * own.conj()).real, abs(own) ** 2, abs(plain) ** 2])
        c.lags[h] += weight * terms * (terms[1:].max(axis=0) < most)
        errors = plain - c.carries[frame] * own
        errors *= np.sqrt(most / np.maximum(abs(errors) ** 2, most))
        c.products[h] += weight * np.outer(errors.conj(), errors).real
        size = weight * abs(c.shares[frame] @ errors) ** 2
        calibrate(c.intervals[h], HORIZONS[h], size, c.frames["stated"][frame])
    return errors


def _frames_of(h):
    return np.arange(contest._STAGES * (h - 1), contest._STAGES * h) + 1 if h else np.array([0])


def _frame_of_age(c, h):
    """The newest frame that is at least three quarters of the horizon old."""
    taken = c.frames["taken"]
    old = [f for f in _frames_of(h) if taken[f] and c.clock[0] - taken[f] >= 0.75 * HORIZONS[h]]
    return max(old, key=taken.__getitem__, default=None) if h else 0


def calibrate(interval, horizon, size, stated):
    """Adaptive conformal inference: widen after a miss, and narrow a little after a hit."""
    interval["count"] += 1
    pace = max(contest._PACE / horizon**0.5, 1 / interval["count"])
    interval["mean"] += (size - interval["mean"]) * pace
    if stated > 0:
        missed = size > 1.96**2 * stated
        factor = interval["factor"] * (
            1 + contest._STEERING / horizon**0.5 * (missed - contest._MISSES)
        )
        interval["factor"] = np.clip(factor, contest._LEAST_FACTOR, contest._MOST_FACTOR)


def rebalance(c, theirs):
    """One exact line search on blendᵀ·A·blend at each horizon, between two members."""
    c.clock += 1
    for h, blend in enumerate(c.blends):
        span = 1 if h == 0 else HORIZONS[1] // 2
        if c.clock[0] % span:
            continue
        A = c.products[h] + contest._RIDGE * np.diag(c.products[h].diagonal())
        slopes, direction = A @ blend, np.zeros_like(blend)
        # Rounding decides between equal slopes, so a tie goes the way that the kernels took.
        nudged = slopes - 1e-12 * abs(slopes).max() * np.sign(theirs[h] - blend)
        giver = np.where(blend > 0, nudged, -np.inf).argmax()
        taker = nudged.argmin()
        if slopes[giver] > slopes[taker]:
            direction[[giver, taker]] = -1, 1
            best = -(slopes @ direction) / (direction @ A @ direction)
            blend += min(best, blend[giver]) * direction
        keep = 1 - span / min(contest._MEMORIES[h], 8 + c.clock[0] / 4)
        c.products[h] *= keep
        c.lags[h] *= keep


def carries(c, h):
    """Each member's regression of its error on its earlier residual, shrunk by the garrote."""
    cross, earlier, later = c.lags[h]
    count = min(contest._MEMORIES[h], c.intervals["count"][h] / 4) + 1
    with np.errstate(divide="ignore", invalid="ignore"):
        explained = cross**2 / (earlier * later)
        t_squared = count * explained / (1 - explained)
        shrunk = cross / earlier * (1 - contest._CHANCE / t_squared)
    return np.where((cross > 0) & (t_squared > contest._CHANCE), np.minimum(shrunk, 1), 0)


def take_frames(c, carrying, blending):
    for h, horizon in enumerate(HORIZONS):
        turn, rest = divmod(c.clock[0], max(horizon // 2, 1))
        if not rest:
            frame = _frames_of(h)[::-1][turn % len(_frames_of(h))]
            c.frames[frame] = c.clock[0], c.intervals["mean"][h] * c.intervals["factor"][h]
            c.carries[frame], c.estimates[frame] = carries(c, h) * carrying, c.estimates[0]
            c.residuals[:, frame] = c.residuals[:, 0]
            c.shares[frame] = c.blends[h] if h and blending else c.shares[0]


def weigh_evidence(e, c, errors, weight, trust):
    """Two CUSUMs: against the still model, and against the sparse filter."""
    mixed, sparse, still = weight * abs(np.r_[c.blends[0] @ errors, errors[[SPARSE, STILL]]]) ** 2
    memory = min(1 + c.intervals["count"][0] / 4, RECENT)
    e.latest += (max(mixed, still) - e.latest) / showing._LATEST
    e.scale += trust * (min(mixed, still) - e.scale) / memory
    e.scale = min(e.scale, RECENT * e.latest)

    def excess(error, other):
        return (error - other) / (e.scale + max(error, other) / RECENT)

    gain = excess(still, mixed if e.blended else sparse) - showing._STILL_FAVOUR
    gain -= max(e.against_still - showing.CLEAR, 0) / showing._FADING
    e.against_still = np.clip(e.against_still + trust * gain, 0, showing._MOST)
    favour = showing._SPARSE_FAVOUR + showing._OWN_FAVOUR * c.blends[0, SPARSE]
    gain = excess(sparse, mixed) - favour
    e.against_sparse = np.clip(e.against_sparse + trust * gain, 0, showing._MOST)


def choose(e, c, silent):
    e.moving = (silent or e.against_still > 0) if e.moving else e.against_still > showing.CLEAR
    e.blended = (silent or e.against_sparse > 0) if e.blended else e.against_sparse > showing.CLEAR
    alone = np.eye(len(c.errors))
    filters = c.blends[0] if e.blended else alone[SPARSE]
    c.shares[0] = filters if e.moving else alone[STILL]
