"""When a model is healthy, and when a rival should replace it.

This is champion and challenger, as in the two-path echo canceller of Ochiai, Araseki and Ogihara,
"Echo canceler with two echo path models", 1977. It reads only the samples, the model's residuals
and the deviation that the model states, so it needs to know no cause. The evidence for going back
is a cumulative sum, as in Page, "Continuous inspection schemes", 1954.
"""

import math
from enum import Enum, auto

import numpy as np

from online_lasso.auto.engine import AutoEngine
from online_lasso.guard.state import known
from online_lasso.kernels.jit import Array
from online_lasso.limits import SMALL
from online_lasso.watchdog.checkpoint import no_checkpoint, take_checkpoint
from online_lasso.watchdog.rivals import EXPLAINS, Lead, Score, lead, least_squares_errors, score_of
from online_lasso.window import BLOCK

# The lead with which the healthy model wins a block, and that with which least squares does.
_BACK_LEAD, _FRESH_LEAD = 1.3**2, 1.5**2
# The logarithms of the healthy model's leads over that must add up to this, in two blocks or more.
_BACK_EVIDENCE = 8.0
# Least squares must win so many blocks in a row, which outlasts the guard's longest refusal.
_FRESH_WINS = 6
# A stated variance is too wide with this lead. That must last for so many samples, since a model
# whose noise comes and goes is right to state the mean.
_WIDE_LEAD, _WIDE_SAMPLES = 2.0, 4096
# Each remedy doubles that span, and the lead for a fresh start. One doubling lapses in this span.
_BACKOFF_SAMPLES = 10_000
# A loss below this share of y's spread is rounding.
_EXACT = 1e-8
# A block is quiet if y's spread is below this share of the healthy model's.
_QUIET = 0.1
# A score is as usual within this factor of the usual one, and the usual follows it by this share.
_USUAL, _FOLLOWS = 2.5, 0.25
# An unusual score that no rival has beaten for so many samples becomes the usual one.
_NEW_USUAL = 2048
# The samples before the first check, and between checks while the score is unusual, and at most.
FIRST_CHECK, _SOON, _SELDOM = 256, 512, 1024
# A model that seems healthy is copied each time that its age has grown by the first share, and
# meets its rivals by the second. Neither waits for more than so many samples.
_COPY_SHARE, _AUDIT_SHARE, _LONGEST_WAIT = 0.25, 1.0, 16_384

_STATE = np.dtype(
    [
        ("usual_loss", "f8"),
        ("usual_stated", "f8"),
        ("healthy_spread", "f8"),  # of y, when the healthy model was copied
        ("evidence", "f8"),  # for going back
        ("fresh_wins", "i8"),
        ("first_lead", "f8"),  # of least squares, at the first of those
        ("backoff", "f8"),  # the doublings that have not lapsed
        # These are counts of the samples in the window.
        ("checked", "i8"),  # at the last check
        ("usual_at", "i8"),  # when the score was last as usual
        ("wide_since", "i8"),  # 0 unless the stated variance is too wide
        ("audit_at", "i8"),  # from which rivals are asked, whatever the score
        ("copy_at", "i8"),  # from which a healthy model is copied
        # How many of the model's samples the healthy one has too.
        ("shared", "i8"),
    ]
)


class Remedy(Enum):
    GO_BACK = auto()
    START_AFRESH = auto()


class Watch:
    def __init__(self, dtype: np.dtype[np.generic]) -> None:
        self.state, self.healthy = np.zeros(1, _STATE), no_checkpoint(dtype)

    def check(self, engine: AutoEngine) -> Remedy | int:
        """Return the remedy for a spoilt model, or else the samples until the next check."""
        window, state = engine.model.window, self.state[0]
        now = window.count.item()
        since = now - int(state["checked"])
        if (missing := max(len(window.samples) - now, BLOCK - since)) > 0:
            return max(missing, BLOCK // 4)
        if state["backoff"]:
            state["backoff"] = max(state["backoff"] - since / _BACKOFF_SAMPLES, 0)
        state["checked"], block = now, window.block()
        score = score_of(block, engine.stated_variance)
        usual = self._is_usual(score)
        if not usual or now >= state["audit_at"]:
            if self._is_silent(engine, score, block):
                state["evidence"] = state["fresh_wins"] = state["wide_since"] = 0
                return _SOON
            if remedy := self._ask_rivals(engine, score, block):
                return remedy
            if (winning := state["evidence"] or state["fresh_wins"]) or state["wide_since"]:
                state["audit_at"] = now
                return BLOCK if winning else _SOON
            state["audit_at"] = now + min(_AUDIT_SHARE * now, _LONGEST_WAIT)
        if not usual and len(self.healthy.keys) and now - state["usual_at"] < _NEW_USUAL:
            return _SOON
        self._accept(engine, score, usual)
        return min(now, _SELDOM)

    def accepts(self, old: AutoEngine, new: AutoEngine) -> bool:
        """Whether a fresh model has done better. It cannot if the options forbid a good fit."""
        before, after = (score_of(e.model.window.block(), e.stated_variance) for e in (old, new))
        if before.loss > _BACK_LEAD * after.loss or before.stated > _BACK_LEAD * after.stated:
            return True
        self.state["wide_since"] = 0
        self.state["backoff"] += 1
        return False

    def begin(self, afresh: bool, shared: int) -> None:
        """Watch a model that has replaced the old one. The healthy one stays, for a while."""
        state = self.state[0]
        for name in ("evidence", "fresh_wins", "checked", "usual_at", "wide_since", "audit_at"):
            state[name] = 0
        state["shared"], state["backoff"] = shared, state["backoff"] + 1
        state["copy_at"] = _NEW_USUAL if afresh and len(self.healthy.keys) else 0

    def _is_usual(self, score: Score) -> bool:
        usual_loss, usual_stated = self.state.item()[:2]
        return bool(
            usual_loss <= _USUAL * score.loss <= _USUAL * _USUAL * usual_loss
            and usual_stated <= _USUAL * score.stated <= _USUAL * _USUAL * usual_stated
        )

    def _is_silent(self, engine: AutoEngine, score: Score, block: Array) -> bool:
        """Whether y is quiet because g is, as at night. That says nothing against the model."""
        state = self.state[0]
        loud = state["healthy_spread"] * (state["usual_loss"] < EXPLAINS * state["healthy_spread"])
        if not (score.spread < _QUIET * loud and score.loss < loud):
            return False
        with np.errstate(all="ignore"):
            errors = self.healthy.errors(engine.model.window)
            return bool(np.var(errors) * block["weight"].mean() < _QUIET * loud)

    def _ask_rivals(self, engine: AutoEngine, score: Score, block: Array) -> Remedy | None:
        window, state, back, fresh = engine.model.window, self.state[0], Lead(), Lead()
        # Anything predicts a y that rests, and nothing beats a fit that is exact.
        if max(score.loss, score.stated) > _EXACT * score.spread > 0:
            quiet = bool(score.spread < _QUIET * state["healthy_spread"])
            with np.errstate(all="ignore"):
                fresh = lead(score, least_squares_errors(window), block, 0.0, quiet)
                if len(self.healthy.keys):
                    errors = self.healthy.errors(window)
                    back = lead(score, errors, block, float(state["usual_stated"]), quiet)
        gain = min(math.log(back.accuracy / _BACK_LEAD + SMALL), _BACK_EVIDENCE / 2)
        state["evidence"] = max(state["evidence"] + gain, 0)
        if state["evidence"] >= _BACK_EVIDENCE:
            return Remedy.GO_BACK
        # What is stated covers the sensors that are left out too, which the window lacks.
        complete = not known(engine.model.guard)["left_out"].any()
        if self._is_lastingly_wide(max(back.width, fresh.width) if complete else 0.0):
            return Remedy.GO_BACK if back.width > _WIDE_LEAD else Remedy.START_AFRESH
        return Remedy.START_AFRESH if self._is_lastingly_beaten(fresh.accuracy) else None

    def _is_lastingly_wide(self, lead: float) -> bool:
        state = self.state[0]
        now, span = state["checked"], _WIDE_SAMPLES * 2 ** state["backoff"]
        state["wide_since"] = (state["wide_since"] or now) if lead > _WIDE_LEAD else 0
        return bool(0 < state["wide_since"] <= now - span)

    def _is_lastingly_beaten(self, lead: float) -> bool:
        state = self.state[0]
        needed = _FRESH_LEAD * 2 ** state["backoff"]
        state["fresh_wins"] = (state["fresh_wins"] + 1) * (lead > needed)
        if 1 < state["fresh_wins"] < _FRESH_WINS:
            return False
        first, state["first_lead"] = float(state["first_lead"]), lead
        lasted, state["fresh_wins"] = state["fresh_wins"] > 1, lead > needed
        # A model that forgets may be catching up, so the lead must hold if it falls as much again.
        return bool(lasted and lead * min(lead / first, 1.0) > needed)

    def _accept(self, engine: AutoEngine, score: Score, usual: bool) -> None:
        """Take the model to be healthy."""
        state, share = self.state[0], _FOLLOWS if usual else 1.0
        now = state["usual_at"] = state["checked"]
        state["usual_loss"] += share * (score.loss - state["usual_loss"])
        state["usual_stated"] += share * (score.stated - state["usual_stated"])
        if now >= state["copy_at"] and score.spread > 0:
            self.healthy = take_checkpoint(engine)
            # One block may hold the edge of a fault, beside which all else would seem quiet.
            spread = score.spread if usual else min(score.spread, state["healthy_spread"])
            state["shared"], state["healthy_spread"] = engine.samples, spread
            # A copy visits every sensor.
            wait = max(min(_COPY_SHARE * now, _LONGEST_WAIT), len(self.healthy.keys))
            state["copy_at"] = now + wait
