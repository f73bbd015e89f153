"""The posterior of one driver's lasting effect on the gap.

    ln(gap / reference gap at this speed) = effect + an Ornstein-Uhlenbeck process

The process stands for the regimes, which come and go. Its size and time, and the spread between
drivers, are those of the I-80 and ZalaZONE recordings. Labels never read the effect, so a driver
who always follows closely stays in a close regime.
"""

import math

from fhmm_core.support.arrays import Record
from fhmm_core.support.compiled import pasted

EFFECT_SD = 0.3
_WANDER_VARIANCE, _WANDER_S = 0.12, 20.0
_MEMORY_S = 1200.0  # of following. People do change with the road, so the interval keeps a width
_INTERVAL_S, _MOST_COUNTED_S = 0.99, 2.0
REFERENCE_STANDING_GAP_M, REFERENCE_TIME_GAP_S = 2.8, 1.2
# A gap is unusually close if it is in the closest 5% of the driver's own. That needs a minute of
# following, and the driver's own spread counts for as much as the usual one after as long.
NORMAL_Q95, _KNOWN_S = 1.645, 60.0
_FOLLOWING_FROM_MPS, _FOLLOWING_UP_TO = 2.0, 4.0  # the latter in reference gaps


class DriverEffect(Record):
    """What the data alone say, in information form."""

    seen_s: float
    last_log_ratio: float
    precision: float
    weighted_sum: float
    speed_mps: float  # the mean while following
    following_s: float  # this fades as the precision does
    wander_variance: float  # the driver's own


@pasted
def note_gap(effect: DriverEffect, time_s: float, speed_mps: float, gap_m: float) -> None:
    since_s, ratio = abs(time_s - effect.seen_s), gap_m / _reference_gap_m(speed_mps)
    too_soon = effect.precision > 0 and since_s < _INTERVAL_S
    if too_soon or speed_mps < _FOLLOWING_FROM_MPS or ratio > _FOLLOWING_UP_TO:
        return
    retention = math.exp(-since_s / _WANDER_S) if effect.precision else 0.0
    log_ratio, scale = math.log(ratio), 1 / ((1 + retention) * _WANDER_VARIANCE)
    remembered = 1 - (1 - retention) * _WANDER_S / _MEMORY_S
    effect.precision = remembered * effect.precision + scale * (1 - retention)
    effect.weighted_sum *= remembered
    effect.weighted_sum += scale * (log_ratio - retention * effect.last_log_ratio)
    effect.speed_mps += scale * (1 - retention) / effect.precision * (speed_mps - effect.speed_mps)
    counted_s = min(max(since_s, _INTERVAL_S), _MOST_COUNTED_S)
    effect.following_s += counted_s * (1 - effect.following_s / _MEMORY_S)
    # The mean leans on the same gaps, so they lie closer to it than later ones will.
    square = (log_ratio - effect.weighted_sum / effect.precision) ** 2
    square *= 1 + 2 / (effect.precision * _WANDER_VARIANCE)
    effect.wander_variance += (square - effect.wander_variance) * counted_s / effect.following_s
    effect.seen_s, effect.last_log_ratio = time_s, log_ratio


@pasted
def is_unusually_close(effect: DriverEffect, speed_mps: float, gap_m: float) -> bool:
    if effect.following_s < _KNOWN_S or speed_mps < _FOLLOWING_FROM_MPS:
        return False
    own_share = effect.following_s / (effect.following_s + _KNOWN_S)
    variance = own_share * effect.wander_variance + (1 - own_share) * _WANDER_VARIANCE
    bound = effect.weighted_sum / effect.precision - NORMAL_Q95 * math.sqrt(variance)
    return gap_m < _reference_gap_m(speed_mps) * math.exp(bound)


@pasted
def usual_gap(
    effect: DriverEffect, speed_mps: float, standing_gap_m: float, time_gap_s: float
) -> tuple[float, float]:
    """This driver's usual gap at a speed, in metres, and the sd of its logarithm.

    The prior is centred on the gaps of the model's usual driver.
    """
    reference_m = _reference_gap_m(speed_mps)
    prior = math.log((standing_gap_m + time_gap_s * speed_mps) / reference_m)
    variance = 1 / (effect.precision + EFFECT_SD**-2)
    mean = (effect.weighted_sum + prior / EFFECT_SD**2) * variance
    return reference_m * math.exp(mean), math.sqrt(variance)


@pasted
def usual_speed_mps(effect: DriverEffect, speed_mps: float) -> float:
    """While following; `speed_mps` stands in until it has."""
    return effect.speed_mps if effect.precision else max(speed_mps, _FOLLOWING_FROM_MPS)


@pasted
def _reference_gap_m(speed_mps: float) -> float:
    return REFERENCE_STANDING_GAP_M + REFERENCE_TIME_GAP_S * speed_mps
