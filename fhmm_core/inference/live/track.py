"""The model and each vehicle's track, laid out for the compiled live filter."""

from enum import IntEnum
from typing import Annotated, Any, NamedTuple

import numpy as np

from fhmm_core.inference import hmm
from fhmm_core.inference.kinematics.estimator import Kinematics
from fhmm_core.inference.live.consistency import Consistency
from fhmm_core.model.idm import Lag
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.observations.rows import NoiseDistribution
from fhmm_core.model.parameters import MAX_LABELS, marginals
from fhmm_core.model.reach import reach_table
from fhmm_core.model.records import Model, observation_of
from fhmm_core.model.scenarios import ScenarioTable, range_table, scenario_table
from fhmm_core.support.arrays import Floats, Record, Records, new_records, with_fields

HISTORY_ROWS = 8  # that a forecast reads
MOST_HELD = 4  # samples of a target that is not yet confirmed
BRIDGED_S = 1.25  # the longest silence that is interpolated; a feed of 1 Hz fits, with its jitter
SAME_TIME_S = 1e-6
_STATES = hmm.padded_width(MAX_LABELS**2)


class Status(IntEnum):
    """What became of a sample. The service's contract defines each, by the same name and number."""

    OK = 1
    NEW = 2
    NEW_LEADER = 3
    AFTER_DROPOUT = 4
    NO_LEADER = 5
    LATE = 6
    BAD_ID = 7
    BAD_TIME = 8
    BAD_SPEED = 9
    BAD_RELATIVE_SPEED = 10
    BAD_GAP = 11
    BAD_ACCELERATION = 12
    UNKNOWN_VEHICLE = 13
    UNCONFIRMED = 14
    NOT_NEAREST = 15


class Sample(Record):
    time_s: float
    row: Row
    leader: float  # a hash of its id, or 0


class Candidate(Record):
    """A target that may be a new leader."""

    count: float
    samples: Annotated[Records[Sample], MOST_HELD]


class Track(Record):
    """All of its fields are floats, so tracks are also a matrix.

    A saved state holds them by name, so a field that `saving` lists must keep its meaning.
    """

    heard_s: float = -np.inf  # the time of the last usable sample, with a leader or not
    heard_before_s: float = np.inf  # that of the one before
    skipped_s: Annotated[Floats, 2]  # the ends of the last silence that a wrong time could explain
    stray_s: float = -np.inf  # that of the first in a run of samples from long before
    leader: float  # a hash of its id, or 0
    sample_s: float
    sample: Row  # the last one with a leader; its estimate, if the model reads those
    origin_s: float  # of the grid of model steps
    rows: float  # on that grid so far; with none, there is no estimate
    row: Row  # the last of them
    before: Row
    derived: float  # 1 if the last row's acceleration comes from the speeds
    prior: Annotated[Floats, _STATES]  # for the last row, before its emission
    memory: float  # the observation model's own record, if it has one
    history: Annotated[Records[Row], HISTORY_ROWS]  # a ring of the last rows
    kinematics: Kinematics
    # One more, which learns no slow errors, if the model's labels were released so; else none.
    label_kinematics: Annotated[Records[Kinematics], 0]
    candidates: Annotated[Records[Candidate], 2]
    filtered: Annotated[Floats, _STATES]
    surprise_nats: float
    touched_s: float  # on the machine's clock
    restarts: float  # in a row
    gap_consistency: Consistency
    speed_consistency: Consistency
    between: Row  # this and the rest are scratch
    chosen: float  # of the candidates
    estimate: Row
    read: Row  # the newest sample as the model reads it
    densities: Annotated[Floats, (2, MAX_LABELS, 1)]
    log_scales: Annotated[Floats, (2, 1)]


class Filter(Record):
    regimes: int
    scenarios: int
    width: int
    step_s: float
    observation: float  # the observation model's own record
    reads_estimates: bool
    bridges_dropouts: bool
    weight: float  # of one row's log density
    step_lag: Lag  # with `step_sigma`, for predicting the next row
    step_sigma: Annotated[Floats, MAX_LABELS]
    usual_standing_gap_m: float
    usual_time_gap_s: float
    floored: bool
    unit_variance: float  # of that noise, at a sigma of 1
    theta: Annotated[Floats, (MAX_LABELS, 5)]
    sigma: Annotated[Floats, MAX_LABELS]
    scenario_table: ScenarioTable
    range_table: ScenarioTable
    reach_table: Annotated[Floats, (MAX_LABELS + 1, 2)]
    initial: Annotated[Floats, _STATES]
    to_regime: Annotated[Floats, (MAX_LABELS, _STATES)]  # (next regime, state)
    transition: Annotated[Floats, _STATES**2]  # (next state, state), flat and padded


class LiveModel(NamedTuple):
    filter: Filter
    track: type[Track]  # with room for the observation model's memory


def live_model(model: Model) -> LiveModel:
    """The live filter uses the posterior mean, as labelling does."""
    mean = model.mean
    regimes = model.regimes
    states = len(model.mean.initial)
    observation = observation_of(model)
    noise = observation.step_noise
    kind = with_fields(Filter, observation=(live := observation.live(mean)).dtype)
    records = new_records(kind, 1, observation=live, range_table=range_table(model))
    record = records[0]
    record.regimes, record.scenarios, record.step_s = regimes, model.scenarios, model.step_s
    record.width, record.floored = hmm.padded_width(states), noise.floored
    record.reads_estimates, record.weight = observation.reads_estimates, 1 / observation.steps
    record.bridges_dropouts = observation.bridges_dropouts
    record.unit_variance = 1 / (1 - 2 / NoiseDistribution.of(noise).degrees_of_freedom)
    records.step_lag, record.step_sigma[:regimes] = noise.lag(model.step_s), model.step_sigma
    record.usual_standing_gap_m, record.usual_time_gap_s = model.usual_gaps
    record.theta[:regimes], record.sigma[:regimes] = mean.theta, mean.sigma
    record.reach_table[: regimes + 1] = reach_table(model)
    table = scenario_table(
        mean.scenario_mean, mean.scenario_covariance, model.priors.scenarios.sees_gap
    )
    record.scenario_table[: model.scenarios] = table
    record.initial[:states] = np.maximum(mean.initial, hmm.LEAST_PROBABILITY)
    record.to_regime[:regimes, :states] = marginals(mean.transition, regimes)[0].T
    padded = hmm.padded_transition(mean.transition.T)
    record.transition[: len(padded)] = padded
    memory: Any = observation.memory or float
    further = int(not observation.learns_sensor)
    label_kinematics: Any = Annotated[Records[Kinematics], further]
    return LiveModel(record, with_fields(Track, memory=memory, label_kinematics=label_kinematics))
