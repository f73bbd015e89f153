"""A sensor's errors that last for several samples, learned from the filter's own innovations.

A radar smooths its output, and a CAN bus rounds to whole metres. Such errors hardly show from one
sample to the next, so a filter that allows only for white noise takes them for motion. It then
overshoots, and its innovations cancel out within a second. A filter that trusts its sensor too
little lags, and its innovations add up. So each sensor's variance is steered by

    persistence = power of the standardised innovations, smoothed over 0.7 s / that of white ones

Slow errors begin to count at a persistence under 0.7. Once they are a quarter of an ordinary
sensor's noise, the variance rises up to a persistence of 3, since a forecast loses more to an
overshoot than to a little lag. It stays under (innovations' power / 2.5)² / white variance. That is
about the white noise that would mislead as much as slow errors of that power, and for a sensor
whose errors are white it adds nothing. These values were chosen on the I-24 logs, and on I-80,
AstaZero and Vicolungo with simulated sensors.
"""

import math
from typing import Annotated

from fhmm_core.inference.kinematics.sensor_noise import ORDINARY_SD, SENSORS
from fhmm_core.support.arrays import Floats, Record
from fhmm_core.support.compiled import clipped, pasted

# A gap with no relative speed beside it must do more, so it counts as a sensor of its own.
LONE_GAP, _KINDS, _ORDINARY_SD = SENSORS, SENSORS + 1, (*ORDINARY_SD, ORDINARY_SD[2])
_LONE_GAP_SD_M = 0.6  # until it has been learned
_USUAL_INTERVAL_S = 0.1  # samples that come faster share their slow errors, and so count for less
_REPEAT_S = 0.07  # a reading that is repeated sooner says nothing new
_LEVEL_S, _STEP_S = 0.35, 0.55  # the least that a level lasts, and the most that a step does
_ROUNDING_SHARE = 0.6  # of a step: twice its sd, since the error lasts
_ROUNDING_MEMORY_S = 60.0  # of readings that change
_SMOOTHING_S, _MEMORY_S = 0.7, 10.0
_FIRST_PERSISTENCE, _PERSISTENCE, _CLEAR_SHARE, _WHITE_POWER = 0.7, 3.0, 0.25, 2.5
_RISE_PER_S, _FALL_PER_S = 0.5, 0.15  # of the variance's logarithm, for each unit of mismatch
# Beside a relative speed, the drift of the filter explains larger errors of the gap.
_MOST_SD = (0.2, 0.7, 0.25, 0.7, 1.4)
_LONGEST_INTERVAL_S = 0.6  # between samples that can show a slow error
_EVEN_RATIO = 1.25  # between intervals that differ more, the motion upsets the innovations
_LEARNED_SDS = 6.0  # a larger innovation teaches no more than this
# A sensor with slow errors has spikes too. One that outlasts this time is taken for motion.
_SPIKE_SDS, _SPIKE_START_S, _SPIKE_S = 3.0, 0.1, 0.35


class SlowErrors(Record):
    """Zeros are sensors that have shown none."""

    variances: Annotated[Floats, _KINDS]  # of the white noise that stands in for them
    learned_s: Annotated[Floats, _KINDS]
    readings: Annotated[Floats, _KINDS]  # the last that was used
    spans_s: Annotated[Floats, _KINDS]  # the interval before it
    flat_s: Annotated[Floats, _KINDS]  # for so long it has been the same
    levels: Annotated[Floats, _KINDS]  # the last reading that stayed for a while
    stepping_s: Annotated[Floats, _KINDS]  # for so long the readings have changed since
    roundings: Annotated[Floats, _KINDS]  # the least variance, by the last such step
    unread_s: Annotated[Floats, _KINDS]  # since the last was used
    powers: Annotated[Floats, _KINDS]  # running means of the squared innovations
    score_powers: Annotated[Floats, _KINDS]  # a score is a standardised innovation
    smoothed: Annotated[Floats, _KINDS]  # scores, scaled so that white ones keep their power
    smoothed_powers: Annotated[Floats, _KINDS]
    surprised_s: Annotated[Floats, _KINDS]  # for so long, every innovation has been a spike


@pasted
def forget_levels(errors: SlowErrors) -> None:
    """A step to another leader is no rounding."""
    for sensor in range(_KINDS):
        errors.flat_s[sensor] = errors.surprised_s[sensor] = 0.0
        errors.stepping_s[sensor] = 2 * _STEP_S


@pasted
def interval_s(errors: SlowErrors, sensor: int, reading: float, span_s: float) -> float:
    """The time for which this reading stands, or NaN if it is to be passed over."""
    since_s = errors.unread_s[sensor] + span_s
    is_idle = reading == errors.readings[sensor] and 0 < since_s < _REPEAT_S
    errors.unread_s[sensor] = since_s if is_idle else 0.0
    return math.nan if is_idle else since_s


@pasted
def slow_variance(errors: SlowErrors, sensor: int, span_s: float) -> float:
    if sensor == LONE_GAP and not errors.learned_s[sensor]:
        errors.variances[sensor] = _LONE_GAP_SD_M**2 * _crowding(span_s)
    return float(errors.variances[sensor])


@pasted
def _crowding(span_s: float) -> float:
    return clipped(_USUAL_INTERVAL_S / span_s, 1.0, 10.0) if span_s else 1.0


@pasted
def spike_factor(
    errors: SlowErrors, sensor: int, innovation: float, variance: float, span_s: float
) -> float:
    """By how much to raise the sensor's variance for this reading."""
    excess = innovation**2 / (_SPIKE_SDS**2 * variance)
    if excess <= 1 or span_s > _LONGEST_INTERVAL_S:
        errors.surprised_s[sensor] = 0.0
    else:  # a silence before the first surprise is no part of it
        errors.surprised_s[sensor] += span_s if errors.surprised_s[sensor] else _SPIKE_START_S
    return excess if 0 < errors.surprised_s[sensor] <= _SPIKE_S else 1.0


@pasted
def is_manoeuvre(errors: SlowErrors, sensor: int) -> bool:
    """Whether a sensor with slow errors has surprised the filter for too long to be at fault."""
    return bool(errors.surprised_s[sensor] > _SPIKE_S and errors.variances[sensor] > 0)


@pasted
def discounted_s(errors: SlowErrors, sensor: int) -> float:
    """For how long the estimate may have fallen behind a real change that looked like a spike."""
    return min(errors.surprised_s[sensor], _SPIKE_S) if errors.variances[sensor] else 0.0


@pasted
def _note_level(errors: SlowErrors, sensor: int, reading: float, span_s: float) -> None:
    """A quick step from one level to another shows rounding, and at once how coarse it is."""
    flat_s, errors.flat_s[sensor] = errors.flat_s[sensor], 0.0
    if reading != errors.readings[sensor]:
        if flat_s >= _LEVEL_S:
            errors.levels[sensor], errors.stepping_s[sensor] = errors.readings[sensor], 0.0
        errors.stepping_s[sensor] += span_s
        errors.roundings[sensor] *= 1 - span_s / _ROUNDING_MEMORY_S
        return
    errors.flat_s[sensor] = flat_s + span_s
    if flat_s < _LEVEL_S <= flat_s + span_s and 0 < errors.stepping_s[sensor] <= _STEP_S:
        variance = (_ROUNDING_SHARE * (reading - errors.levels[sensor])) ** 2
        errors.roundings[sensor] = min(variance, _MOST_SD[sensor] ** 2)
        errors.variances[sensor] = max(errors.variances[sensor], errors.roundings[sensor])


@pasted
def note_innovation(
    errors: SlowErrors,
    sensor: int,
    reading: float,
    innovation: float,
    variance: float,
    white_variance: float,
    span_s: float,
) -> None:
    """`variance` is the innovation's, as the filter expected it."""
    if span_s > _LONGEST_INTERVAL_S:
        return
    _note_level(errors, sensor, reading, span_s)
    repeated, errors.readings[sensor] = reading == errors.readings[sensor], reading
    before_s, errors.spans_s[sensor] = errors.spans_s[sensor], span_s
    if max(span_s, before_s) > _EVEN_RATIO * min(span_s, before_s):
        return
    largest = _LEARNED_SDS * math.sqrt(max(errors.powers[sensor], variance))
    innovation, share = clipped(innovation, -largest, largest), span_s / (span_s + _SMOOTHING_S)
    score = innovation / math.sqrt(variance)
    smoothed = (1 - share) * errors.smoothed[sensor] + math.sqrt(share * (2 - share)) * score
    errors.smoothed[sensor] = smoothed
    errors.learned_s[sensor] = min(errors.learned_s[sensor] + span_s, _MEMORY_S)
    share = span_s / (span_s + errors.learned_s[sensor])
    errors.powers[sensor] += share * (innovation**2 - errors.powers[sensor])
    errors.score_powers[sensor] += share * (score**2 - errors.score_powers[sensor])
    errors.smoothed_powers[sensor] += share * (smoothed**2 - errors.smoothed_powers[sensor])
    if repeated or not errors.smoothed_powers[sensor]:  # a rounded reading is calm until it steps
        return

    power, used = errors.powers[sensor], max(errors.variances[sensor], white_variance)
    clear = min(math.sqrt(used) / (_CLEAR_SHARE * _ORDINARY_SD[sensor]), 1.0)
    persistence = _FIRST_PERSISTENCE + clear * (_PERSISTENCE - _FIRST_PERSISTENCE)
    wanted = min(
        persistence * errors.score_powers[sensor] / errors.smoothed_powers[sensor],
        (power / _WHITE_POWER) ** 2 / white_variance / used,
    )
    wanted *= min(_USUAL_INTERVAL_S / span_s, _crowding(span_s))  # a slow feed shows less of both
    mismatch = clipped(math.log(wanted), -10.0, 1.0)
    used *= 1 + mismatch * span_s * (_RISE_PER_S if mismatch > 0 else _FALL_PER_S)
    used = clipped(used, errors.roundings[sensor], _crowding(span_s) * _MOST_SD[sensor] ** 2)
    errors.variances[sensor] = used if used > white_variance else 0.0
