"""The filter's step for one track: a row on the model's grid comes in."""

import math

from fhmm_core.driving.behaviour import Record
from fhmm_core.inference.emissions import (
    LOG_PEAK,
    expected_acceleration,
    regime_theta,
    squared_distance,
)
from fhmm_core.inference.hmm import LEAST_LOG_EVIDENCE, condition, predict
from fhmm_core.inference.live.records import ACCELERATION, GAP, RELATIVE_SPEED, SPEED
from fhmm_core.model.idm import idm_acceleration
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import inlined, kernel

Row = tuple[float, float, float, float]


@kernel
def take_first_row(track: Record, model: Record, time_s: float, row: Row) -> None:
    """Start a grid at `time_s`. The track's prior must be set."""
    track.origin_s, track.rows = time_s, 1
    track.derived = math.isnan(row[ACCELERATION])
    write_row(track.row, row)
    write_row(track.before, row)
    weigh_row(track, model)


@kernel
def take_next_row(track: Record, model: Record, row: Row) -> None:
    if track.derived:  # with this row known, the last one gets the centred difference
        span_s = min(track.rows, 2) * model.step_s
        track.row[ACCELERATION] = (row[SPEED] - track.before[SPEED]) / span_s
        weigh_row(track, model)
    predict_row(track, model)
    write_row(track.before, read_row(track.row))
    write_row(track.row, row)
    track.rows += 1
    track.derived = math.isnan(row[ACCELERATION])
    if track.derived:
        track.row[ACCELERATION] = (row[SPEED] - track.before[SPEED]) / model.step_s
    weigh_row(track, model)


@kernel
def predict_row(track: Record, model: Record) -> None:
    shape = model.width, model.regimes * model.scenarios
    predict(track.filtered, 1.0, model.transition, shape, (1, model.width), track.prior)


@kernel
def weigh_row(track: Record, model: Record) -> None:
    """Condition the prior on the last row."""
    row, before = read_row(track.row), read_row(track.before)
    regimes, scenarios = track.evidence[0], track.evidence[1]
    predictable = track.rows > 1 or not (model.memory_weights[0] or track.derived)
    for regime in range(model.regimes):
        regimes[regime, 0] = 0.0
        if predictable and row[SPEED] >= model.standstill_mps:
            square = (row[ACCELERATION] - expected_mps2(model, regime, row, before)) ** 2
            if model.heavy_tailed:
                square = math.log(model.density_terms[0, regime] + square)
            slope, intercept = model.density_terms[1, regime], model.density_terms[2, regime]
            regimes[regime, 0] = intercept + slope * square

    table = model.scenario_table
    for scenario in range(model.scenarios):
        distance = squared_distance(row[SPEED], row[RELATIVE_SPEED], row[GAP], table, scenario)
        scenarios[scenario, 0] = table[scenario, LOG_PEAK] - 0.5 * distance

    log_scale = _scale(regimes, model.regimes) + _scale(scenarios, model.scenarios)
    total = condition(
        track.prior, regimes, scenarios, 0, model.regimes, model.scenarios, track.filtered
    )
    for state in range(model.regimes * model.scenarios):
        track.filtered[state] /= total
    track.surprise_nats = -math.log(total) - log_scale


@inlined
def expected_mps2(model: Record, regime: int, row: Row, before: Row) -> float:
    theta = regime_theta(model.theta, regime)
    idm = idm_acceleration(row[SPEED], row[RELATIVE_SPEED], row[GAP], theta, model.floored)
    if math.isnan(before[ACCELERATION]):
        return idm
    last_idm = idm_acceleration(
        before[SPEED], before[RELATIVE_SPEED], before[GAP], theta, model.floored
    )
    return expected_acceleration(model.memory_weights, before[ACCELERATION], idm, last_idm)


@inlined
def read_row(values: Floats) -> Row:
    return values[0], values[1], values[2], values[3]


@inlined
def write_row(values: Floats, row: Row) -> None:
    values[0], values[1], values[2], values[3] = row


@inlined
def _scale(log_density: Floats, labels: int) -> float:
    """`hmm.scale_evidence`, for a single row."""
    largest = -math.inf
    for label in range(labels):
        largest = max(largest, log_density[label, 0])
    for label in range(labels):
        log_density[label, 0] = math.exp(max(log_density[label, 0] - largest, LEAST_LOG_EVIDENCE))
    return largest
