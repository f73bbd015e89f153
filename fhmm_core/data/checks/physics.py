"""How well the columns agree: for one, the gap must change by minus the relative speed."""

from dataclasses import dataclass

import numpy as np

from fhmm_core.data.rows.table import SAMPLE_ROWS, Rows
from fhmm_core.data.rows.units import DIMENSION
from fhmm_core.support.arrays import Flags, Floats

_FEWEST_STEPS = 25
_WINDOW_ROWS = 20
_CLEAR = 0.7  # a correlation; real recordings give 0.8 to 1
LENIENT = 0.25  # a log ratio within which what is written is accepted


@dataclass(frozen=True)
class Fit:
    """How a quantity's changes compare with the integral of what should be its rate."""

    ratio: float
    correlation: float
    typical_rate: float
    steps: int

    @property
    def uncertainty(self) -> float:
        """Of the log ratio. Errors of GPS last for seconds, so a minute can be 25% off."""
        return float(2 * np.sqrt(max(1 - self.correlation**2, 0) * 600 / self.steps))

    @property
    def clear(self) -> bool:
        return abs(self.correlation) >= _CLEAR

    def misfit(self, expected: float) -> float:
        """The log ratio beyond what noise explains, which is a factor of the correlation."""
        return float(abs(np.log(abs(self.ratio) / expected)) + np.log(abs(self.correlation)))


@dataclass(frozen=True)
class Agreement:
    gap: Fit | None
    position: Fit | None
    speed: Fit | None
    travel: Fit | None  # of the gap with the speed, which a true gap does not follow
    interval: float

    @property
    def lengths(self) -> Fit | None:
        """The best link between lengths and speeds. A position's is the sharper, if it agrees."""
        gap = self.gap if self.gap and self.gap.clear else None
        if self.position is None or self.position.correlation < 0.95:
            return gap
        return gap if gap and gap.misfit(self.position.ratio) > LENIENT else self.position


def gather(rows: Rows, starts: Flags) -> Agreement:
    """`starts` marks the first rows of unbroken runs."""
    chosen = np.arange(len(rows))
    if len(rows) > SAMPLE_ROWS:  # stretches from all over the table
        firsts = np.linspace(0, len(rows) - 1000, SAMPLE_ROWS // 1000).astype(int)
        chosen = (firsts[:, None] + np.arange(1000)).ravel()
    unbroken = ~starts[chosen[1:]] & (np.diff(chosen) == 1)
    intervals = np.diff(rows["time"][chosen])
    part = {name: rows[name][chosen] for name in DIMENSION if name in rows}
    if "leader_position" in part and "position" in part:
        part.setdefault("spacing", part["leader_position"] - part["position"])
    if "spacing" in part:
        part.setdefault("gap", part["spacing"])
    if "relative_speed" in part:
        part["opening"] = -part["relative_speed"]

    def fit(level: str, rate: str) -> Fit | None:
        known = level in part and rate in part
        return _fit(part[level], part[rate], intervals, unbroken) if known else None

    interval = float(np.median(intervals[unbroken])) if unbroken.any() else np.nan
    fits = fit("gap", "opening"), fit("position", "speed"), fit("speed", "acceleration")
    return Agreement(*fits, fit("gap", "speed"), interval)


def _fit(level: Floats, rate: Floats, intervals: Floats, unbroken: Flags) -> Fit | None:
    steps, areas = np.diff(level), (rate[1:] + rate[:-1]) / 2 * intervals
    good = unbroken & np.isfinite(steps) & np.isfinite(areas)
    if good.sum() < _FEWEST_STEPS:
        return None
    for values in (np.abs(steps), np.abs(areas)):  # leave out cut-ins and stand-ins such as -999
        if (moving := values[good & (values > 0)]).size:
            good &= values <= 8 * np.quantile(moving, 0.9)
    interval = float(np.median(intervals[unbroken]))
    window = int(min(max(_WINDOW_ROWS, 2 / interval), good.sum() / (1 + (~good).sum()) / 4 + 1))
    sums = (np.append(0, np.where(good, values, 0).cumsum()) for values in (steps, areas, 1))
    changes, integrals, counts = (total[window:] - total[:-window] for total in sums)
    changes, integrals = changes[counts == window], integrals[counts == window]
    change, integral = np.sqrt((changes**2).sum()), np.sqrt((integrals**2).sum())
    if len(changes) < _FEWEST_STEPS / 2 or not min(change, integral) > 1e-6:
        return None
    correlation = float((changes * integrals).sum() / change / integral)
    typical_rate = integral / np.sqrt(len(changes)) / (window * interval)
    ratio = float(np.copysign(change / integral, correlation))
    return Fit(ratio, correlation, float(typical_rate), int(good.sum()))
