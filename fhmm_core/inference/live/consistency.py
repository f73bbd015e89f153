"""Whether a feed's readings agree with each other, which a wrong sign or unit does not.

Over windows of 2 s, a quantity's change is regressed on the integral of its measured rate. The raw
readings are used, since the filter would blend them until they agreed.
"""

import math

from fhmm_core.support.arrays import Record, Records
from fhmm_core.support.compiled import pasted

_WINDOW_S, _LONGEST_SILENCE_S = 2.0, 1.25
_LEAP, _LEAP_RATES = 2.0, 4.0  # a step larger than these allow is another leader, or a glitch
_FEWEST_WINDOWS, _LEAST_SD, _LEAST_CORRELATION, _LEAST_T = 8, 0.15, 0.8, 7.0
_AGREEING_SLOPES = (0.6, 1.7)  # m/s for mph gives 0.45, and feet for metres 3.3


class Consistency(Record):
    """This follows one quantity and its rate in one vehicle. Zeros mean that nothing has come."""

    time_s: float
    value: float
    rate: float
    span_s: float  # this and the next two are of the open window
    change: float
    integral: float
    windows: float  # this and the rest are sums over the closed ones
    changes: float
    integrals: float
    change_squares: float
    integral_squares: float
    products: float


@pasted
def note_rate(known: Consistency, time_s: float, value: float, rate: float, same: bool) -> None:
    """`same` is false if the value is known not to continue the last one. The rate may be NaN."""
    span_s, change, mean_rate = time_s - known.time_s, value - known.value, (rate + known.rate) / 2
    known.time_s, known.value, known.rate = time_s, value, rate
    smooth = abs(change) < _LEAP + _LEAP_RATES * abs(mean_rate) * span_s
    if same and smooth and 0 < span_s <= _LONGEST_SILENCE_S:
        known.span_s += span_s
        known.change += change
        known.integral += mean_rate * span_s
        if known.span_s < _WINDOW_S:
            return
        known.windows += 1
        known.changes += known.change
        known.integrals += known.integral
        known.change_squares += known.change**2
        known.integral_squares += known.integral**2
        known.products += known.change * known.integral
    known.span_s = known.change = known.integral = 0.0


def disagreeing_slope(vehicles: Records[Consistency]) -> float | None:
    """The change for each unit of the integral, if that is clearly not 1.

    The regression has an intercept, so that a sensor's bias does not count.
    """
    if (count := float(vehicles.windows.sum())) < _FEWEST_WINDOWS:
        return None
    change, integral = vehicles.changes.sum() / count, vehicles.integrals.sum() / count
    change_variance = vehicles.change_squares.sum() / count - change**2
    integral_variance = vehicles.integral_squares.sum() / count - integral**2
    if min(change_variance, integral_variance) < _LEAST_SD**2:
        return None
    covariance = vehicles.products.sum() / count - change * integral
    explained = covariance**2 / (change_variance * integral_variance)
    t_statistic = math.sqrt(explained * (count - 2) / max(1 - explained, 1e-9))
    slope = float(covariance / integral_variance)
    clear = explained > _LEAST_CORRELATION**2 and t_statistic > _LEAST_T
    return slope if clear and not _AGREEING_SLOPES[0] < slope < _AGREEING_SLOPES[1] else None
