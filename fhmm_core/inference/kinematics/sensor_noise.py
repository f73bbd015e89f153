"""How noisy each of a vehicle's four sensors is, from the samples alone.

    variance = weighted mean of (third divided difference)² / sum(its coefficients²)

Over a few tenths of a second a car's motion is nearly a parabola, so what is left is noise. Over
longer spans the motion shows too. Those differences get little weight, and a slow feed keeps the
noise of an ordinary sensor.
"""

import math
from collections.abc import Mapping
from typing import Annotated, NamedTuple

from fhmm_core.support.arrays import Floats, Record
from fhmm_core.support.compiled import exact, pasted
from fhmm_core.support.errors import InputError, require_between

# Each is in the order of `Row`: speed, relative speed, gap and acceleration.
SENSORS = 4
ORDINARY_SD = (0.03, 0.1, 0.2, 0.1)
_LEAST_SD = (0.001, 0.001, 0.002, 0.005)
_MOST_SD = 10
_THIRD_DERIVATIVE_SD = (1.5, 2.0, 1.0, 4.0)  # in everyday driving
_ORDINARY_WEIGHT = 0.01  # in samples
_RETENTION = 0.99  # of the weights, at each difference
_LEAST_INTERVAL_S = 0.07  # a fast feed may repeat or smooth its readings, which would hide noise


class StatedNoise(NamedTuple):
    """The standard deviations that a user has given. The others are NaN, and are estimated."""

    speed_mps: float = math.nan
    relative_speed_mps: float = math.nan
    gap_m: float = math.nan
    acceleration_mps2: float = math.nan


def stated_noise(given: Mapping[str, float]) -> StatedNoise:
    for name, sd in given.items():
        if name not in StatedNoise._fields:
            raise InputError(f"sensor_noise knows {', '.join(StatedNoise._fields)}; not {name!r}.")
        require_between(f"The noise of {name}", sd, 0, _MOST_SD)
    return StatedNoise(**{name: float(sd) for name, sd in given.items()})


class SensorNoise(Record):
    times_s: Annotated[Floats, 3]  # of the last samples that were used, the latest first
    # The latest reading and its first two divided differences. NaN where there is none yet.
    differences: Annotated[Floats, (3, SENSORS)]
    squares: Annotated[Floats, SENSORS]
    weights: Annotated[Floats, SENSORS]


@pasted
def forget_readings(noise: SensorNoise) -> None:
    """Where a feed breaks. What is known of the sensors stays."""
    for order in range(3):
        noise.times_s[order] = -math.inf
        for sensor in range(SENSORS):
            noise.differences[order, sensor] = math.nan


@exact
def note_readings(
    noise: SensorNoise, time_s: float, readings: tuple[float, float, float, float]
) -> None:
    times_s, differences = noise.times_s, noise.differences
    first, second, third = time_s - times_s[0], time_s - times_s[1], time_s - times_s[2]
    if first < _LEAST_INTERVAL_S:
        return
    gain = (1 / (first * second * third)) ** 2
    gain += (1 / (first * (second - first) * (third - first))) ** 2
    gain += (1 / (second * (second - first) * (third - second))) ** 2
    gain += (1 / (third * (third - first) * (third - second))) ** 2
    for sensor in range(SENSORS):
        slope = (readings[sensor] - differences[0, sensor]) / first
        curvature = (slope - differences[1, sensor]) / second
        square = ((curvature - differences[2, sensor]) / third) ** 2 / gain
        differences[0, sensor], differences[1, sensor] = readings[sensor], slope
        differences[2, sensor] = curvature
        if not math.isnan(square):
            motion = (_THIRD_DERIVATIVE_SD[sensor] / 6 / ORDINARY_SD[sensor]) ** 2
            weight = (gain / (gain + motion)) ** 3
            noise.squares[sensor] = _RETENTION * noise.squares[sensor] + weight * square
            noise.weights[sensor] = _RETENTION * noise.weights[sensor] + weight
    times_s[2], times_s[1], times_s[0] = times_s[1], times_s[0], time_s


@exact
def noise_variances(noise: SensorNoise, stated: StatedNoise) -> tuple[float, float, float, float]:
    return (
        _variance(noise, 0, stated.speed_mps),
        _variance(noise, 1, stated.relative_speed_mps),
        _variance(noise, 2, stated.gap_m),
        _variance(noise, 3, stated.acceleration_mps2),
    )


@pasted
def _variance(noise: SensorNoise, sensor: int, stated_sd: float) -> float:
    variance = stated_sd**2
    if math.isnan(variance):
        variance = noise.squares[sensor] + _ORDINARY_WEIGHT * ORDINARY_SD[sensor] ** 2
        variance /= noise.weights[sensor] + _ORDINARY_WEIGHT
    return max(variance, _LEAST_SD[sensor] ** 2)
