"""When a model is healthy, and when a rival should replace it.

This is champion and challenger, as in the two-path echo canceller of Ochiai, Araseki and Ogihara,
"Echo canceler with two echo path models", 1977. It reads only the samples, the model's residuals
and the deviation that the model states, so it needs to know no cause.
"""

from enum import Enum, auto

import numpy as np

from online_lasso.auto.engine import AutoEngine
from online_lasso.kernels.jit import Array
from online_lasso.limits import HUGE
from online_lasso.watchdog.checkpoint import Checkpoint, no_checkpoint, take_checkpoint
from online_lasso.watchdog.rivals import Lead, Score, lead, least_squares_errors, upper_quartile
from online_lasso.window import BLOCK

# The lead with which the healthy model wins a block, and that with which least squares does.
_BACK_LEAD, _FRESH_LEAD = 1.3**2, 1.5**2
# So many blocks must each win in a row. Least squares must outlast the guard's longest refusal.
_BACK_WINS, _FRESH_WINS = 2, 6
# A stated variance is too wide with this lead. That must last for so many samples, since a model
# whose noise comes and goes is right to state the mean.
_WIDE_LEAD, _WIDE_SAMPLES = 2.0, 4096
# Each remedy doubles that span, and the lead for a fresh start. One doubling lapses in this span.
_BACKOFF_SAMPLES = 10_000
# A score is as usual within this factor of the usual one, and the usual follows it by this share.
_USUAL, _FOLLOWS = 2.5, 0.25
# An unusual score that no rival has beaten for so many samples becomes the usual one.
_NEW_USUAL = 2048
# The samples between checks: while the score is unusual, and at most.
_SOON, _SELDOM = 256, 1024
# A model that seems healthy is copied each time that its age has grown by the first share, and
# meets its rivals by the second. Neither waits for more than so many samples.
_COPY_SHARE, _AUDIT_SHARE, _LONGEST_WAIT = 1 / 8, 1.0, 16_384

_STATE = np.dtype(
    [
        ("usual_loss", "f8"),
        ("usual_stated", "f8"),
        ("back_wins", "i8"),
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
        if (missing := max(len(window.samples), int(state["checked"]) + BLOCK) - now) > 0:
            return max(missing, BLOCK // 4)
        state["backoff"] = max(state["backoff"] - (now - state["checked"]) / _BACKOFF_SAMPLES, 0)
        state["checked"], block = now, window.samples[window.latest(BLOCK)]
        stated = min(engine.stated_variance, HUGE)
        score = Score(upper_quartile(block["loss"]), stated)
        usual = self._is_usual(score)
        if not usual or now >= state["audit_at"]:
            if remedy := self._ask_rivals(engine, score, block):
                return remedy
            if (winning := state["back_wins"] or state["fresh_wins"]) or state["wide_since"]:
                state["audit_at"] = now
                return BLOCK if winning else _SOON
            state["audit_at"] = now + min(_AUDIT_SHARE * now, _LONGEST_WAIT)
        if not usual and len(self.healthy.keys) and now - state["usual_at"] < _NEW_USUAL:
            return _SOON
        self._accept(engine, score, block, _FOLLOWS if usual else 1.0)
        return min(max(now // 2, BLOCK), _SELDOM)

    def begin(self, remedy: Remedy, shared: int) -> None:
        """Watch a model that has replaced the old one. The healthy one stays, for a while."""
        state = self.state[0]
        for name in ("back_wins", "fresh_wins", "checked", "usual_at", "wide_since", "audit_at"):
            state[name] = 0
        state["shared"], state["copy_at"] = shared, 0
        state["backoff"] += 1
        if remedy is Remedy.START_AFRESH:
            state["copy_at"] = _NEW_USUAL if len(self.healthy.keys) else 0

    def _is_usual(self, score: Score) -> bool:
        usual_loss, usual_stated = self.state.item()[:2]
        return bool(
            usual_loss <= _USUAL * score.loss <= _USUAL * _USUAL * usual_loss
            and usual_stated <= _USUAL * score.stated <= _USUAL * _USUAL * usual_stated
        )

    def _ask_rivals(self, engine: AutoEngine, score: Score, block: Array) -> Remedy | None:
        window, state, back, fresh = engine.model.window, self.state[0], Lead(), Lead()
        # Anything predicts a y that rests.
        if _varies(block):
            with np.errstate(all="ignore"):
                fresh = lead(score, least_squares_errors(window), block)
                if len(self.healthy.keys):
                    errors = self.healthy.errors(window.rows[window.latest(BLOCK)], block)
                    back = lead(score, errors, block, float(state["usual_stated"]))
        state["back_wins"] = (state["back_wins"] + 1) * (back.accuracy > _BACK_LEAD)
        if state["back_wins"] >= _BACK_WINS:
            return Remedy.GO_BACK
        if self._is_lastingly_wide(max(back.width, fresh.width)):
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

    def _accept(self, engine: AutoEngine, score: Score, block: Array, share: float) -> None:
        """Take the model to be healthy."""
        state = self.state[0]
        now = state["usual_at"] = state["checked"]
        state["usual_loss"] += share * (score.loss - state["usual_loss"])
        state["usual_stated"] += share * (score.stated - state["usual_stated"])
        if now >= state["copy_at"] and _varies(block):
            self.healthy: Checkpoint = take_checkpoint(engine)
            state["shared"] = engine.samples
            # A copy visits every sensor.
            wait = max(min(_COPY_SHARE * now, _LONGEST_WAIT), len(self.healthy.keys))
            state["copy_at"] = now + wait


def _varies(block: Array) -> bool:
    return bool((block["y"] != block["y"][0]).any())
