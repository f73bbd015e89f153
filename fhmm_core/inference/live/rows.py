"""The filter's step for one track: a row on the model's grid comes in."""

import math

from fhmm_core.inference import hmm
from fhmm_core.inference.averages import Row, start_average, update_average
from fhmm_core.inference.emissions import innovation_log_density, is_informative
from fhmm_core.inference.live.records import HISTORY_ROWS, Filter, Track
from fhmm_core.model.idm import idm_acceleration, regime_theta
from fhmm_core.model.lag import Lag, lagged_mps2
from fhmm_core.model.scenarios import match
from fhmm_core.support.compiled import inlined, kernel


@kernel
def take_first_row(track: Track, model: Filter, time_s: float, row: Row) -> None:
    """Start a grid at `time_s`. The track's prior must be set."""
    track.origin_s, track.rows, track.row, track.before = time_s, 1, row, row
    track.derived, track.history[0] = math.isnan(row.acceleration_mps2), row
    start_average(track.average, row)
    condition_on_row(track, model)


@kernel
def take_next_row(track: Track, model: Filter, row: Row) -> None:
    if model.kept:
        update_average(track.average, track.row, row, model.kept, model.step_s)
        track.history[int(track.rows) % HISTORY_ROWS] = row
    elif track.derived:  # with this row known, the last one gets the centred difference
        span_s = min(track.rows, 2) * model.step_s
        track.row.acceleration_mps2 = (row.speed_mps - track.before.speed_mps) / span_s
        condition_on_row(track, model)
    predict_row(track, model)
    track.before = track.row
    track.row, track.rows, track.derived = row, track.rows + 1, math.isnan(row.acceleration_mps2)
    if track.derived:
        track.row.acceleration_mps2 = (row.speed_mps - track.before.speed_mps) / model.step_s
    condition_on_row(track, model)


@kernel
def predict_row(track: Track, model: Filter) -> None:
    shape = model.width, model.regimes * model.scenarios
    hmm.predict(track.filtered, 1.0, model.transition, shape, (1, model.width), track.prior)


@kernel
def condition_on_row(track: Track, model: Filter) -> None:
    row, log_scales = track.average if model.kept else track.row, track.log_scales
    emissions = hmm.Emissions(track.densities[0], track.densities[1], log_scales[0])
    known = track.rows > 1 or not track.derived or model.kept > 0
    informative = known and is_informative(model.law, row.speed_mps, track.rows > 1)
    for regime in range(model.regimes):
        error_mps2 = row.acceleration_mps2 - expected_mps2(
            model, model.lag, regime, row, track.before
        )
        log_density = innovation_log_density(model.law, error_mps2, model.sigma[regime])
        log_density -= model.log_sigma[regime]
        emissions.regime[regime, 0] = model.weight * log_density if informative else 0.0
    for scenario in range(model.scenarios):
        found = match(
            row.speed_mps, row.relative_speed_mps, row.gap_m, model.scenario_table, scenario
        )
        emissions.scenario[scenario, 0] = model.weight * found.log_density

    sizes = model.regimes, model.scenarios
    for factor in range(2):
        hmm.subtract_largest(track.densities[factor], sizes[factor], log_scales[factor])
        for label in range(sizes[factor]):
            track.densities[factor, label, 0] = math.exp(track.densities[factor, label, 0])
    total = hmm.condition(track.prior, emissions, 0, sizes, track.filtered)
    for state in range(model.regimes * model.scenarios):
        track.filtered[state] /= total
    track.surprise_nats = -math.log(total) - log_scales[0, 0] - log_scales[1, 0]


@inlined
def expected_mps2(model: Filter, lag: Lag, regime: int, row: Row, before: Row) -> float:
    theta, floored = regime_theta(model.theta, regime), model.floored
    idm = idm_acceleration(row.speed_mps, row.relative_speed_mps, row.gap_m, theta, floored)
    if not lag.last_acceleration or math.isnan(before.acceleration_mps2):
        return idm
    last = idm_acceleration(
        before.speed_mps, before.relative_speed_mps, before.gap_m, theta, floored
    )
    return lagged_mps2(lag, before.acceleration_mps2, idm, last)
