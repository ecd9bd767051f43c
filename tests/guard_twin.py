"""The guard in plain NumPy, with a switch for each rule, and its kernels behind the same door.

Both judge a `Script`: samples, and what a model made of each. Both say what became of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from online_lasso.guard import (
    census,
    health,
    judge,
    outliers,
    ranges,
    review,
    roster,
    state,
    traits,
)
from online_lasso.guard.state import BEYOND, DISAGREES, NEAR, STUCK, USED, WILD_G, WILD_Y


@dataclass
class Script:
    G: np.ndarray  # (samples, K)
    y: np.ndarray
    x: np.ndarray
    sensors: np.ndarray  # numbered in the order of their first samples
    predictions: np.ndarray
    leverages: np.ndarray
    priors: np.ndarray
    correlation: float = 0.0
    rounding: float = 1e-20


class Outcome(NamedTuple):
    verdicts: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray


def by_kernels(script):
    dtype, notes = script.y.dtype, state.new_notes(len(script.y), script.y.dtype)
    notes["key"], notes["slot"], notes["prior"] = script.sensors, script.sensors, script.priors
    guard = state.with_room(state.new_guard(len(script.x), dtype), script.sensors.max() + 1)
    guard.totals["armed"] = 1
    samples = state.Samples(script.G, script.y, notes, np.ones(len(notes), np.int64))
    residuals, correlation = script.y - script.predictions, dtype.type(script.correlation)
    seen = review.Hindsight(script.x, residuals, script.leverages, script.rounding, correlation)
    review._judge_all(guard, samples, seen, notes)
    return Outcome(notes["verdict"], notes["weight"], notes["offset"])


def by_twin(script, without=None):
    twin = Twin(script, without)
    return Outcome(*map(np.array, zip(*map(twin.take, range(len(script.y))), strict=True)))


def sq(value):
    return value.real**2 + value.imag**2


def garrote(value, chance):
    return value * (1 - chance / sq(value)) if sq(value) > chance else 0.0


@dataclass
class Sensor:
    seen: int
    onset: int
    pause: float
    noise: float
    recent: float
    count: float
    variance: float
    weight: float = 1.0
    mass = averaged = strain = power = step = reference = 0.0
    mean = offset = last = product = jump = y = error = checksum = home = far = 0.0
    accepted = earlier = 0.0
    left_out = run = steps = longest = zone = 0
    rest = -1
    varies = False


@dataclass
class Twin:
    script: Script
    without: str | None = None
    clock = counted = used = run = present = voters = calm = moving = dissenters = 0
    y_mean = y_variance = gauge = usual = reference = unit = strain = 0.0
    opening = 1.0

    def __post_init__(self):
        self.sensors, self.outliers = {}, np.zeros((BEYOND + 1, 2))
        self.epoch = []
        self.reach, self.moved = np.zeros((2, len(self.script.x)))
        self.rho = self.script.correlation
        self.slow, self.slowness = self.rho > judge.SLOW, (1 + self.rho) / max(1 - self.rho, 0.02)

    def on(self, rule):
        return rule != self.without

    def take(self, i):
        """The verdict, weight and offset of sample i."""
        script, self.clock = self.script, self.clock + 1
        if (label := script.sensors[i]) not in self.sensors:
            known = self.reference if self.on("a newcomer is like the others") else 0.0
            times = self.clock, self.clock, len(self.sensors) + 1
            self.sensors[label] = Sensor(*times, known, known, float(known > 0), self.usual)
        s, y = self.sensors[label], script.y[i].item()
        if self.clock - s.seen > roster._LONG * self.just_now() and s.reference > 0:
            change = self.reference / s.reference
            if not 1 / roster._CHANGED < change < roster._CHANGED:
                s.noise, s.recent = s.noise * change, s.recent * change
        s.reference = self.reference
        s.pause, s.seen = max(0.999 * s.pause, self.clock - s.seen), self.clock
        self.unit = self.unit or script.priors[i]
        verdict, weight, offset = USED, 0.0, s.offset * s.varies
        if script.priors[i] > 0:
            prior, raw = script.priors[i] / self.unit, y - script.predictions[i].item()
            verdict = self.judge(s, script.G[i], y, raw, script.leverages[i], prior)
            if verdict == USED:
                most = 1.0 if s.rest and self.on("a repeat shows no precision") else np.inf
                weight, offset = prior * min(s.weight, most), s.offset * s.varies
                s.mass += 1
                self.follow_y(y)
        many = len(self.sensors)
        if self.clock - self.counted >= (many // 4 + 4 if many > 1 else 16):
            self.take_census()
        return verdict, weight, offset

    def judge(self, s, g, y, raw, leverage, prior):
        rough = self.rho**4 * self.y_variance
        misfit = judge._ROUGH_ERROR * rough * self.on("a rough model tolerates more")
        floor = max(self.script.rounding * self.on("rounding"), self.meter_noise(s), 1e-280)
        least = max(floor, judge._ROUGH_NOISE * rough * self.on("a rough model's floor"))
        foretold = self.rho * s.last * self.on("an error is foretold")
        error, change, frozen = raw - s.offset, y - s.y, self.follow_rest(s, g, y)
        limit = np.inf
        if s.count > 0 and self.y_variance > 0:
            few = self.on("few samples widen the gate") / s.count
            limit = judge._GATE * (1 + 14 * few + 350 * few**2) * max(s.noise, least)
            if len(self.sensors) > 1 and self.on("what is usual for others is sound"):
                limit = max(limit, health.STRAINED * self.reference)
        before, s.far = s.far, 0
        if s.varies and limit < np.inf:
            s.far = self.glitch_in(g, y, error - foretold, limit / prior)
        dead = s.far == before and self.on("a dead input waits longer")
        patient = s.run < (judge.LASTING_STUCK if dead else judge.LASTING)
        if s.far and (patient or not self.on("a lasting g gets in")):
            s.run += 1
            return s.left_out or WILD_G

        zone = sum(sq(y - self.y_mean) > edge**2 * self.y_variance for edge in outliers._EDGES)
        unsure = 0.0 if self.is_spiky(zone) else judge._UNSURE * (self.slowness - 1)
        doubt = prior * leverage * (s.weight + unsure)
        worth, leap = prior / (1 + doubt * self.on("leverage")), sq(error - s.last)
        size = worth * min(
            sq(error - foretold),
            sq(error) if self.on("a small error is sound") else np.inf,
            leap if self.on("the same error is sound") else np.inf,
        )
        verdict, inside, large = USED, s.left_out == USED, size > limit and self.on("the gate")
        step = self.is_step(s, zone, error, change, large)
        if large:
            tolerated = prior * sq(error) < health.STRAINED * (self.tolerance(s) + misfit)
            step &= tolerated or not (self.on("others contradict a step") and self.contradict())
            before = sq(s.accepted - s.earlier) * self.on("one small step is not steady")
            least = max(judge._HARDLY * max(sq(change), before), self.y_variance)
            steady = self.slow and change != 0 and leap > least
            steady &= not s.run and self.on("a steady y is sound") and not self.is_spiky(zone)
            back = self.slow and max(judge._HARDLY * sq(y - s.earlier), leap / 2) < sq(
                y - s.accepted
            )
            back &= self.on("a y that returns is sound")
            verdict = self.gate(s, size / limit, step or steady or back, zone)
        if inside and (verdict == WILD_Y or not large):
            self.move_gate(verdict == WILD_Y, zone)
        s.run = s.run + 1 if verdict != USED else 0
        if verdict == USED:
            s.earlier, s.accepted = s.accepted, y

        many = len(self.sensors) > 1
        young = inside and many and s.count < census.ESTABLISHED and self.on("a newcomer's offset")
        teaches = s.rest < judge._LEARNT_REST or not self.on("a long rest teaches nothing")
        if (verdict == USED or young) and teaches:
            if worth > prior / 2 and (inside or (zone <= NEAR and self.on("a new offset"))):
                self.learn_offset(s, raw)
                error = raw - s.offset
            if inside:
                clipped = not young and self.on("a step is no noise")
                most = limit * self.opening if clipped else np.inf
                self.learn_noise(s, min(worth * sq(error - foretold), most), floor)
        elif s.rest and s.count > 0 and self.on("a long rest has a floor"):
            s.noise = max(s.noise, floor)
        if verdict == USED or not inside:
            s.last = error
        if many and limit < np.inf:
            self.follow_strain(s, error * worth**0.5, y - raw - self.y_mean, verdict, misfit)
            self.revise_standing(s, error * worth**0.5, frozen)
            self.set_weight(s)
        if (s.left_out or verdict) == USED:
            self.extend_reach(g)
            self.renew_ranges(g, y)
        return s.left_out or verdict

    def gate(self, s, excess, believed, zone):
        denied = self.contradict() or (s.left_out != USED and self.present > 0)
        denied &= self.on("others contradict what lasts")
        rested = s.longest >= census.RESTS and self.on("a sensor may rest again")
        rested &= zone < BEYOND or not self.on("an absurd y is no rest")
        plausible = self.slow and zone <= NEAR and self.on("a first rest may be plausible")
        if s.rest and not (rested or plausible) and self.on("a wild repeat is stuck"):
            lasts = max(s.run, s.rest) >= judge.LASTING_STUCK and self.on(
                "a lasting repeat gets in"
            )
            return USED if lasts and not denied else STUCK
        lasts = s.run >= judge.LASTING and self.on("a lasting y gets in") and not denied
        return USED if believed or lasts or excess < self.opening else WILD_Y

    def move_gate(self, wild, zone):
        self.run = self.run + 1 if wild else 0
        spiky = not self.slow and self.is_spiky(zone)
        alone = self.run == 1 and spiky and self.on("one spike opens nothing")
        factor = judge._OPENS ** (self.on("the gate opens") and not alone)
        factor = factor if wild else judge._CLOSES ** -float(self.on("the gate closes"))
        few = judge._FEW_SENSORS
        crowd = self.voters > max(few, 3 * self.run * self.on("a third opens the gate"))
        if crowd and self.on("a crowd shares the gate"):
            factor **= few / self.voters
        self.opening = min(max(self.opening * factor, 1.0), 1e300)

    def is_step(self, s, zone, error, change, large):
        pending, believed, before = s.jump != 0, not s.run, s.zone
        jump = s.jump if believed else s.error - s.last
        onward = change if believed else error - s.error
        first = large and believed and not pending and s.left_out == USED
        s.jump, s.zone, s.error = error - s.last if first else 0, zone, error
        spikes, steps = self.outliers.T
        if jump == 0:
            near = zone <= NEAR or not self.on("a distant y earns its trust")
            margin = -0.5 if near and (steps - spikes).sum() > -1.5 else 0.5
            usual = zone < BEYOND and steps[zone] > spikes[zone] + margin
            return bool(self.slow and usual and self.on("a step is expected"))
        onward /= jump
        lasts = onward.real > -0.5
        if pending and self.on("outliers are counted"):
            self.outliers[before] = outliers._FADING * self.outliers[before] + [not lasts, lasts]
        if zone == BEYOND and self.on("an absurd y is no step"):
            return False
        near = zone <= NEAR and not self.is_spiky(zone)
        expected = self.slow and (near or steps[before] > spikes[before])
        second = expected and self.on("a slow error that stays is a step")
        sooner = self.slow and self.on("three slow outliers are a step")
        sure = s.run >= outliers._SURE - sooner and self.on("any error that stays is a step")
        return bool(sq(onward) < 4 and (lasts or believed) and (second or sure))

    def is_spiky(self, zone):
        spikes, steps = self.outliers[zone]
        spiky = spikes > outliers._SPIKY * (steps + 1)
        return spiky and self.on("spikes can look like steps")

    def glitch_in(self, g, y, error, limit):
        x, sizes = self.script.x, sq(g)
        known = (self.reach > 0) & (self.moved < self.clock - ranges._KNOWN_AFTER)
        far = (sizes > ranges.FAR * self.reach) & (known | (not self.on("a column must be known")))
        if not (far.any() and self.on("wild g")):
            return 0
        if (g[far] == y).any() and self.on("stand-ins"):
            return g[far].sum()
        stronger = 2 * (sizes > self.reach).sum() > len(g) + 1 and sq(error) <= limit
        apart = sq(error + x[far] @ g[far]) <= limit + sq(x[far]) @ self.reach[far]
        rare = not apart and self.on("a rare event")
        return 0 if rare or (stronger and self.on("a stronger signal")) else g[far].sum()

    def extend_reach(self, g):
        if (sq(g) > self.reach).any():
            far = (sq(g) > ranges._STRONGER * self.reach) & (self.reach > 0)
            together = 2 * far.sum() > len(g) + 1 and self.on("ranges widen together")
            self.moved[self.reach == 0] = self.clock
            self.reach = np.maximum(ranges._STRONGER**together * self.reach, sq(g))

    def renew_ranges(self, g, y):
        self.epoch.append([*g, y])
        if len(self.epoch) < ranges._EPOCH:
            return
        epoch, self.epoch = np.array(self.epoch), []
        peaks, ys = sq(epoch[:, :-1]).max(axis=0), epoch[:, -1]
        rests = (sq(g) >= ranges._AT_PEAK * peaks) & self.on("a resting column keeps its range")
        stale = (self.reach > state.STALE * peaks) & ~rests & self.on("a stale range narrows")
        self.reach = np.where(stale, peaks, self.reach)
        if self.y_variance > state.STALE * ys.var() > 0 and self.on("a stale spread of y falls"):
            self.y_mean, self.y_variance, self.used = ys.mean(), ys.var(), len(ys)

    def follow_rest(self, s, g, y):
        first, change, frozen = s.rest < 0, sq(y - s.y), False
        repeated = not first and y == s.y
        if repeated or not s.varies:
            checksum = g @ (1 + 0.618 * np.arange(len(g)))
            same = sq(checksum - s.checksum) <= 1e-24 * sq(checksum)
            s.varies |= not (first or same) or not self.on("a fixed g keeps its offset in x")
            s.checksum, frozen = checksum, repeated and same
        if not (first or repeated):
            excuses = s.left_out != STUCK or not self.on("a stuck spell is no rest")
            s.longest, notable = max(s.longest, s.rest * excuses), traits._NOTABLE * self.y_variance
            if change > notable:
                if not (change > traits._SAME * s.step > notable and s.steps > 0.5):
                    s.step, s.steps = change, 0
                s.steps += traits._SAME * change < s.step
            elif self.on("a meter makes few small changes"):
                s.steps *= traits._UNMETERED if s.steps > 0.01 else 0.0
        s.rest, s.y = s.rest + 1 if repeated else 0, y
        return frozen

    def meter_noise(self, s):
        chance = traits._BY_CHANCE * self.on("a repeat may be chance")
        if max(s.longest, s.rest) <= chance or not self.on("a rest has a floor"):
            return 0.0
        metered = s.steps >= 3 and self.on("a meter's step")
        return min((s.step if metered else traits._NOTABLE * self.y_variance) / 12, self.y_variance)

    def learn_offset(self, s, raw):
        fits = sq(raw - (s.home - self.gauge)) < self.tolerance(s)
        strays = sq(raw - s.offset) > health.STRAINED * self.tolerance(s)
        if s.left_out and fits and strays and self.on("the old offset is remembered"):
            s.mean = s.home
        stale = s.variance > state.STALE * max(self.slowness**2 * s.noise, sq(raw)) > 0
        if stale and self.on("a stale variance falls"):
            s.averaged, s.variance = 0, s.noise
        s.averaged = min(s.averaged + 1, traits.MEAN_MEMORY)
        deviation, share = raw - s.mean, 1 / s.averaged
        s.mean += share * deviation
        if s.averaged > 1 and s.left_out == USED:
            s.variance = (1 - share) * (s.variance + share * sq(deviation))
        if self.present > 1 and self.on("offsets"):
            chance = traits._CHANCE * share * min(self.slowness, traits._SLOWEST)
            chance *= max(s.variance, self.reference * share) * self.on("an offset beyond chance")
            s.offset = garrote(s.mean - self.gauge, chance)

    def learn_noise(self, s, size, floor):
        s.count = min(s.count + 1, traits.NOISE_MEMORY)
        recent = max(s.recent if s.count > 1 else size, floor)
        if not s.rest:
            s.recent = recent * traits._PACE ** (1 if size > traits.MEDIAN * recent else -1)
        s.noise += (size - s.noise) / s.count
        if s.noise > traits._MOST_NOISE * recent and self.on("a stale noise falls"):
            s.noise, s.count = traits._MOST_NOISE * recent, min(s.count, traits.RECENT)
        s.noise = max(s.noise, floor)

    def set_weight(self, s):
        if self.reference > 0 and s.count > 0 and self.on("weights"):
            chance = traits._UNEQUAL * self.slowness / s.count * self.on("a weight beyond chance")
            most = traits.HEAVIEST if self.on("no sensor takes all the weight") else np.inf
            power = garrote(np.log(self.reference / s.noise), chance)
            spread = np.clip(s.variance / s.noise, 1, ((self.slowness + 1) / 2) ** 2)
            wander = np.log(spread * self.reference / self.usual)
            power -= garrote(max(wander, 0), chance) * self.on("wandering weighs less")
            s.weight = np.exp(min(max(power, traits._LIGHTEST), most))

    def tolerance(self, s):
        return max(s.noise, self.usual)

    def contradict(self):
        return self.present > 1 and 3 * self.calm > 2 * max(self.voters - 1, 0)

    def follow_strain(self, s, error, swing, verdict, misfit):
        strain = health._MOST
        if verdict == USED:
            s.product += (error * swing.conjugate() - s.product) / health._GAIN_MEMORY
            s.power += (sq(swing) - s.power) / health._GAIN_MEMORY
            allowed = health._GAIN * self.y_variance / health.STRAINED + misfit
            gain = sq(s.product) / (s.power + 1e-300) / (allowed + s.noise * self.slowness / 24)
            strain = max(sq(error) / (self.tolerance(s) + misfit), gain * self.on("a wrong gain"))
        s.strain += (min(strain, health._MOST) - s.strain) / traits.RECENT

    def revise_standing(self, s, error, frozen):
        calm, inside = s.strain < census.CALM, s.left_out == USED
        if calm:
            s.onset, s.home = self.clock, s.mean
        usual_rest = health._UNUSUAL * s.longest * self.on("a usual rest is not stuck")
        unusual = s.rest > census.RESTS + usual_rest and self.on("an unusual rest is stuck")
        others_move = self.present > 1 and 2 * self.moving >= max(self.voters, 1)
        others_move |= not self.on("all may rest together")
        harms = sq(error) > health._MOST / 4 * self.tolerance(s)
        harms |= not self.on("a rest that fits is kept")
        harms |= frozen and self.on("a frozen row is stuck")
        lasting = self.counted - s.onset > self.just_now()
        dead = s.varies and lasting and self.on("a y that never moved can be stuck")
        harms &= s.step > 0 or dead
        outvoted = self.contradict() or not self.on("it takes a majority")
        majority = self.dissenters > self.present and self.on("a majority comes back")
        better = s.strain < self.strain and self.on("no worse than the others")
        if self.present == 0 and self.on("the last sensors come back"):
            s.left_out = USED
        elif unusual and (not inside or (others_move and harms)):
            s.left_out = STUCK
        elif not inside and majority and s.zone <= NEAR:
            s.left_out, s.onset = USED, self.clock
        elif inside and s.strain > health.STRAINED and outvoted and self.on("leaving out"):
            if lasting or not self.on("the others must have reported since"):
                s.left_out = DISAGREES
        elif (calm or better) and self.on("taking back"):
            s.left_out = USED

    def follow_y(self, y):
        self.used = min(self.used + 1, roster._MEMORY)
        growth = self.used if self.on("y's variance can double") else 25
        deviation, most = y - self.y_mean, growth * self.y_variance
        if self.used > roster._FEW and sq(deviation) > most > 0:
            deviation *= (most / sq(deviation)) ** 0.5
        self.y_mean += deviation / self.used
        self.y_variance = (1 - 1 / self.used) * (self.y_variance + sq(deviation) / self.used)

    def just_now(self):
        return 2 * len(self.sensors) + 8

    def take_census(self):
        known = [s for s in self.sensors.values() if s.count >= census.ESTABLISHED]
        inside = [s for s in known if s.left_out == USED]
        present = [s for s in inside if self.clock - s.seen <= 32 + 4 * s.pause]
        voters = [s for s in present if self.clock - s.seen <= self.just_now()]
        voters = voters if self.on("the silent have no vote") else inside
        self.counted, self.present, self.voters = self.clock, len(present), len(voters)
        edge = NEAR if self.on("a distant y has no say") else BEYOND
        heard = [s for s in known if self.clock - s.seen <= self.just_now() and s.zone <= edge]
        self.dissenters = sum(s.left_out == DISAGREES for s in heard)
        self.calm = sum(s.strain < census.CALM and s.zone <= edge for s in voters)
        self.strain = sum(s.strain for s in voters) / max(len(voters), 1)
        self.moving = sum(s.rest < census.RESTS for s in voters)
        if len(present) > 1 and self.on("what all share is no offset"):
            self.move_gauge(present, [s for s in known if not any(s is p for p in present)])
        if sum(masses := [s.mass for s in known]) > 0:
            logs = np.log([(s.noise, max(s.variance, s.noise)) for s in known])
            self.reference, self.usual = np.exp(masses @ logs / sum(masses)).tolist()

    def move_gauge(self, present, absent):
        here, away = (sum(s.averaged for s in group) for group in (present, absent))
        share = min(here / 2 / (away + 1), 1) * self.on("the absent keep their votes")
        votes = [(s, s.mean, 1) for s in present] + [(s, s.home, share) for s in absent]
        near = [
            part * s.averaged / (sq(mean - self.gauge) + s.noise / (s.averaged + 1)) ** 0.5
            for s, mean, part in votes
        ]
        if sum(near) > 0:
            self.gauge = np.dot(near, [vote[1] for vote in votes]).item() / sum(near)
