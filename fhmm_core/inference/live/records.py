"""The model and each vehicle's track, laid out for the compiled live filter."""

import hashlib
from typing import Annotated

import numpy as np

from fhmm_core.inference import hmm
from fhmm_core.inference.averages import Row, kept_share
from fhmm_core.inference.emissions import NoiseLaw
from fhmm_core.inference.kinematics.estimator import Kinematics
from fhmm_core.inference.live.consistency import Consistency
from fhmm_core.model.lag import Lag
from fhmm_core.model.records import MAX_LABELS, Model, marginals
from fhmm_core.model.scenarios import ScenarioTable, range_table, scenario_table
from fhmm_core.support.arrays import Floats
from fhmm_core.support.records import Record, Records, new_records

HISTORY_ROWS = 8  # that a forecast reads
_STATES = hmm.padded_width(MAX_LABELS**2)


class Track(Record):
    """All are floats, so tracks are also a matrix. `saved_columns` names those that a saved state
    holds; a change to them needs a new version of that format."""

    heard_s: float = -np.inf  # the time of the last usable sample, with a leader or not
    stray_s: float = -np.inf  # that of the first in a run of samples from long before
    leader: float  # a hash of its id, or 0
    sample_s: float
    sample: Row  # the last one with a leader; for a model of averages, its estimate
    origin_s: float  # of the grid of model steps
    rows: float  # on that grid so far; with none, there is no estimate
    row: Row  # the last of them
    before: Row
    derived: float  # 1 if the last row's acceleration comes from the speeds
    prior: Annotated[Floats, _STATES]  # for the last row, before its emission
    average: Row
    history: Annotated[Records[Row], HISTORY_ROWS]  # a ring of the last rows
    kinematics: Kinematics
    filtered: Annotated[Floats, _STATES]
    surprise_nats: float
    touched_s: float  # on the machine's clock
    restarts: float  # in a row
    gap_consistency: Consistency
    speed_consistency: Consistency
    between: Row  # this and the rest are scratch
    estimate: Row
    densities: Annotated[Floats, (2, MAX_LABELS, 1)]
    log_scales: Annotated[Floats, (2, 1)]


class Filter(Record):
    regimes: int
    scenarios: int
    width: int
    step_s: float
    kept: float  # by the running averages; 0 if the model explains the rows themselves
    weight: float  # of one row's log density
    lag: Lag
    step_lag: Lag  # with `step_sigma`, for predicting the next row
    step_sigma: Annotated[Floats, MAX_LABELS]
    usual_standing_gap_m: float
    usual_time_gap_s: float
    floored: bool
    law: NoiseLaw
    theta: Annotated[Floats, (MAX_LABELS, 5)]
    sigma: Annotated[Floats, MAX_LABELS]
    log_sigma: Annotated[Floats, MAX_LABELS]
    scenario_table: ScenarioTable
    range_table: ScenarioTable
    initial: Annotated[Floats, _STATES]
    to_regime: Annotated[Floats, (MAX_LABELS, _STATES)]  # (next regime, state)
    transition: Annotated[Floats, _STATES**2]  # (next state, state), flat and padded


def build_filter(model: Model) -> Filter:
    """That of the posterior mean as in labelling."""
    mean, noise, regimes = model.mean, model.priors.noise, model.regimes
    records, states = new_records(Filter, 1, range_table=range_table(model)), len(mean.initial)
    record = records[0]
    record.regimes, record.scenarios, record.step_s = regimes, model.scenarios, model.step_s
    record.width, record.floored = hmm.padded_width(states), noise.floored
    record.kept, record.weight = (
        kept_share(noise, model.step_s),
        1 / noise.interval_steps(model.step_s),
    )
    records.lag, records.law = (
        noise.of_averages().lag(model.step_s),
        NoiseLaw.of(noise.of_averages()),
    )
    records.step_lag, record.step_sigma[:regimes] = noise.lag(model.step_s), model.step_sigma
    record.usual_standing_gap_m, record.usual_time_gap_s = model.usual_gaps
    record.log_sigma[:regimes] = np.log(mean.sigma)
    record.theta[:regimes], record.sigma[:regimes] = mean.theta, mean.sigma
    table = scenario_table(
        mean.scenario_mean, mean.scenario_covariance, model.priors.scenarios.sees_gap
    )
    record.scenario_table[: model.scenarios] = table
    record.initial[:states] = np.maximum(mean.initial, hmm.LEAST_PROBABILITY)
    record.to_regime[:regimes, :states] = marginals(mean.transition, regimes)[0].T
    padded = hmm.padded_transition(mean.transition.T)
    record.transition[: len(padded)] = padded
    return record


def filter_id(model: Model) -> str:
    """The same on any machine for models that filter alike, since it hashes only stored values."""
    draws, noise = model.draws, model.priors.noise
    settings = [model.step_s, noise.heavy_tailed, noise.degrees_of_freedom, noise.memory_s]
    settings += [noise.immediate_share, noise.floored, noise.standstill_mps]
    settings += [noise.interval_s] * (noise.interval_s > 0)
    digest = hashlib.sha256(np.array(settings, "<f8").tobytes())
    for values in (draws.theta, draws.sigma, draws.transition, draws.scenario_mean):
        digest.update(values.astype("<f4").tobytes())
    return digest.hexdigest()[:32]
