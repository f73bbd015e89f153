"""The traffic that drivers make when they follow each other, measured like the recorded traffic.

A wave grows or dies by a few per cent a car. The error behind one recorded leader hardly shows
that, and a platoon multiplies it.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.data.platoons import Stretch, find_stretches
from fhmm_core.driving.behaviour import Behaviours
from fhmm_core.rollout.engine import recorded_trials, roll_out_in_line
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import kernel

FIGURES = (
    *("speed_mps", "gap_m", "oscillation_mps", "acceleration_mps2"),
    *("standing_share", "conflicts_per_hour", "collision_share"),
)
SPEED, GAP, OSCILLATION, ACCELERATION, STANDING, CONFLICTS, COLLIDED = range(len(FIGURES))
COMPARED = slice(ACCELERATION + 1)  # the figures that make the error
LONG_S = 80.0  # in so long a stretch, the drivers have time to find their own gaps
GOOD_ERROR = 0.15  # about a fifth more or less in three of the four figures
TELLING_MINUTES = 15.0  # of driving, by all cars together; the error of less is largely chance
RUNS = 20  # of a platoon that is judged
STANDING_MPS, CONFLICT_TTC_S = 0.5, 1.5
_SETTLING_S, _RING_SETTLING_S, _MOST_SETTLING_SHARE = 20.0, 60.0, 0.25
_TREND_S = 60.0
_LONE_TREND_S = 30.0  # slower changes hardly grow from car to car, and would hide those that do
_SPREADS = slice(OSCILLATION, ACCELERATION + 1)
_NEGLIGIBLE = 0.01  # in the unit of any compared figure


class Platoon:
    """A stretch that is ready to drive. Its speeds and gaps are the recorded (step, car) ones.

    Its drivers are strangers, as in a simulation. Only in a short stretch are they told their first
    gap. There they would spend the time in finding their own, which would look like a wave.
    """

    def __init__(self, episodes: Episodes, stretch: Stretch) -> None:
        self.episodes, (self.name, self.rows, self.ring) = episodes, stretch
        self.speed_mps, self.gap_m = episodes.speed_mps[self.rows], episodes.gap_m[self.rows]
        steps, cars = self.rows.shape
        self.is_long = steps * episodes.step_s >= LONG_S
        self.trials = recorded_trials(episodes, self.rows[0], np.full(cars, steps))[0]
        if self.is_long:
            self.trials = self.trials._replace(wanted_gap_m=np.full(cars, np.nan))
        self.head_mps = self.trials.leader_speed_mps[:steps]

    def drive(
        self, behaviours: Behaviours, runs: int, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The (run, step, car) speeds and gaps."""
        streams = self.trials.fresh_streams(generator, runs)
        return roll_out_in_line(behaviours, self.trials, streams, self.ring)

    def by_car(self, speed_mps: Floats, gap_m: Floats) -> Floats:
        """The (run, car, figure) figures of (run, step, car) speeds and gaps."""
        step_s, steps = self.trials.step_s, speed_mps.shape[1]
        settling_s = _RING_SETTLING_S if self.ring else _SETTLING_S
        first = round(min(settling_s / step_s, _MOST_SETTLING_SHARE * steps))
        return _by_car(speed_mps, gap_m, first, step_s, _TREND_S)

    def recorded(self) -> Floats:
        return self.by_car(self.speed_mps[None], self.gap_m[None])

    def head_oscillation_mps(self) -> float:
        speed_mps = self.head_mps[None, :, None].copy()
        return float(self.by_car(speed_mps, np.ones_like(speed_mps))[0, 0, OSCILLATION])

    def overall(self, by_car: Floats) -> Floats:
        """Each run's figures. Waves count where they have grown, in the rear half."""
        figures = by_car.mean(axis=1)
        rear = by_car[:, 0 if self.ring else by_car.shape[1] // 2 :, _SPREADS]
        figures[:, _SPREADS] = np.sqrt((rear**2).mean(axis=1))
        return np.asarray(figures)

    def typical(self, by_car: Floats) -> Floats:
        """The median of the runs' figures, but the mean of their collisions."""
        figures = self.overall(by_car)
        return np.append(np.median(figures[:, :COLLIDED], axis=0), figures[:, COLLIDED].mean())


def recorded_platoons(episodes: Episodes, most_rows: int, seed: int) -> list[Platoon]:
    if not (chained := [n for n, name in enumerate(episodes.ids) if name in episodes.places]):
        return []
    episodes = episodes.select(chained).at_most(most_rows, np.random.default_rng(seed))
    return [Platoon(episodes, stretch) for stretch in find_stretches(episodes)]


class Traffic:
    """Recorded platoons, and how far simulated ones are from them. Figures are (platoon, figure).

    The error is the mean of |ln(simulated / recorded)| over the compared figures. A short stretch
    differs mostly by chance, so the short ones' logarithms are averaged first, as if they were one.
    """

    def __init__(self, platoons: Sequence[Platoon]) -> None:
        self.platoons = platoons
        self.recorded = np.array([platoon.typical(platoon.recorded()) for platoon in platoons])
        rows = np.array([platoon.speed_mps.size for platoon in platoons], float)
        self.minutes = sum(each.rows.size * each.trials.step_s for each in platoons) / 60
        self.weights = rows / rows.sum()
        group = [number if each.is_long else -1 for number, each in enumerate(platoons)]
        self._shares = (np.unique(group)[:, None] == group) * self.weights  # (group, platoon)

    def simulated(
        self, behaviours: Behaviours, runs: int, generator: np.random.Generator
    ) -> Floats:
        return np.array(
            [
                each.typical(each.by_car(*each.drive(behaviours, runs, generator)))
                for each in self.platoons
            ]
        )

    def log_ratios(self, simulated: Floats) -> Floats:
        """One for each (group of platoons, compared figure)."""
        both = np.maximum(np.array([simulated, self.recorded])[..., COMPARED], _NEGLIGIBLE)
        totals = self._shares @ np.log(both[0] / both[1])
        return np.asarray(totals / self._shares.sum(axis=1, keepdims=True))

    def mean_error(self, errors: Floats) -> float:
        by_group = errors.reshape(len(self._shares), -1).mean(axis=1)
        return float(self._shares.sum(axis=1) @ by_group)

    def error(self, simulated: Floats) -> float:
        return self.mean_error(np.abs(self.log_ratios(simulated)))


def log_waves(speed_mps: Floats, gap_m: Floats, offsets: Integers, step_s: float) -> Floats:
    """The logs of the oscillation and acceleration of lone followers, given by (row, run)."""
    total = np.zeros(len(FIGURES))
    for start, stop in pairwise(offsets):
        rows = np.s_[None, start:stop]
        (by_run,) = _by_car(speed_mps[rows], gap_m[rows], 0, step_s, _LONE_TREND_S)
        total += (stop - start) * (by_run**2).mean(axis=0)
    return np.asarray(np.log(total[_SPREADS] / len(speed_mps) + _NEGLIGIBLE**2) / 2)


@kernel
def _by_car(speed_mps: Floats, gap_m: Floats, first: int, step_s: float, trend_s: float) -> Floats:
    """All but collisions count from the step `first`."""
    runs, steps, cars = speed_mps.shape
    figures, totals_mps = np.zeros((runs, cars, len(FIGURES))), np.zeros(steps + 1)
    second, reach, count = max(round(1 / step_s), 1), round(trend_s / 2 / step_s), steps - first
    for run in range(runs):
        for car in range(cars):
            speeds, gaps, own = speed_mps[run, :, car], gap_m[run, :, car], figures[run, car]
            for now in range(steps):
                totals_mps[now + 1] = totals_mps[now] + speeds[now]
                own[COLLIDED] = max(own[COLLIDED], gaps[now] <= 0.0)
            in_conflict, gained = True, 0.0
            for now in range(first, steps):
                start, stop = max(now - reach, first), min(now + reach, steps)
                trend_mps = (totals_mps[stop] - totals_mps[start]) / (stop - start)
                change = (speeds[now] - speeds[max(now - second, 0)]) / (second * step_s)
                closing_mps = (gaps[max(now - 1, 0)] - gaps[now]) / step_s
                was_in_conflict, in_conflict = in_conflict, closing_mps * CONFLICT_TTC_S > gaps[now]
                gained += change / count
                own[SPEED] += speeds[now] / count
                own[GAP] += gaps[now] / count
                own[OSCILLATION] += (speeds[now] - trend_mps) ** 2 / count
                own[ACCELERATION] += change**2 / count
                own[STANDING] += (speeds[now] < STANDING_MPS) / count
                own[CONFLICTS] += (in_conflict > was_in_conflict) * 3600 / (count * step_s)
            own[OSCILLATION] = np.sqrt(own[OSCILLATION])
            own[ACCELERATION] = np.sqrt(max(own[ACCELERATION] - gained**2, 0.0))
    return figures
