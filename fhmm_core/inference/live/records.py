"""The model and each vehicle's track, laid out for the compiled live filter."""

import hashlib
from typing import Any

import numpy as np

from fhmm_core.driving.behaviour import Records
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.inference import hmm
from fhmm_core.inference.emissions import density_terms, scenario_table
from fhmm_core.model.calibrated_range import range_table
from fhmm_core.model.records import MAX_LABELS, Model

_STATES = hmm.padded_width(MAX_LABELS**2)

SPEED, RELATIVE_SPEED, GAP, ACCELERATION = range(4)  # the parts of a sample or a row

# All are numbers of one type, so tracks are also a matrix. Saved states hold its first columns, up
# to the model's part of `prior`: a change to those needs a new version of that format.
TRACK = np.dtype(
    [
        ("heard_s", np.float64),  # the time of the last usable sample, with a leader or not
        ("stray_s", np.float64),  # that of the last sample, if it came from long before
        ("leader", np.float64),  # a hash of its id, or 0
        ("sample_s", np.float64),
        ("sample", np.float64, 4),  # the last one with a leader
        ("origin_s", np.float64),  # of the grid of model steps
        ("rows", np.float64),  # on that grid so far; with none, there is no estimate
        ("row", np.float64, 4),  # the last of them
        ("before", np.float64, 4),
        ("derived", np.float64),  # 1 if the last row's acceleration comes from the speeds
        ("prior", np.float64, _STATES),  # for the last row, before its evidence
        ("filtered", np.float64, _STATES),
        ("surprise_nats", np.float64),
        ("touched_s", np.float64),  # on the machine's clock
        ("evidence", np.float64, (2, MAX_LABELS, 1)),  # scratch
    ]
)

FILTER = np.dtype(
    [
        ("regimes", np.int64),
        ("scenarios", np.int64),
        ("width", np.int64),
        ("step_s", np.float64),
        ("memory_weights", np.float64, 3),
        ("floored", np.bool_),
        ("heavy_tailed", np.bool_),
        ("standstill_mps", np.float64),
        ("acceleration_range_mps2", np.float64, 2),
        ("range_table", np.float64, (MAX_LABELS, 10)),
        ("theta", np.float64, (MAX_LABELS, 5)),
        ("density_terms", np.float64, (3, MAX_LABELS)),
        ("noise_variance", np.float64, MAX_LABELS),
        ("scenario_table", np.float64, (MAX_LABELS, 10)),
        ("initial", np.float64, _STATES),
        ("to_regime", np.float64, (MAX_LABELS, _STATES)),  # (next regime, state)
        ("transition", np.float64, _STATES**2),  # (next state, state), flat and padded
    ],
    align=True,
)


def new_tracks(count: int) -> Records:
    tracks: Any = np.zeros(count, TRACK)
    tracks["heard_s"] = tracks["stray_s"] = -np.inf
    return np.asarray(tracks)


def build_filter(model: Model) -> Records:
    """One record, of the posterior mean as in labelling."""
    mean, noise, rules = model.mean, model.priors.noise, DrivingRules()
    regimes, states, nu = model.regimes, len(mean.initial), noise.degrees_of_freedom
    records = np.zeros(1, FILTER)
    record = records[0]
    record["regimes"], record["scenarios"] = regimes, model.scenarios
    record["width"], record["step_s"] = hmm.padded_width(states), model.step_s
    record["memory_weights"] = noise.memory_weights(model.step_s)
    record["floored"], record["heavy_tailed"] = noise.floored, noise.heavy_tailed
    record["standstill_mps"] = noise.standstill_mps or -np.inf
    record["acceleration_range_mps2"] = -rules.max_braking_mps2, rules.max_acceleration_mps2
    record["range_table"] = range_table(model)
    record["theta"][:regimes] = mean.theta
    record["density_terms"][:, :regimes] = density_terms(mean.sigma, noise)
    widening = nu / (nu - 2) if noise.heavy_tailed else 1.0
    record["noise_variance"][:regimes] = widening * mean.sigma**2
    table = scenario_table(mean.scenario_mean, mean.scenario_covariance)
    record["scenario_table"][: model.scenarios] = table
    record["initial"][:states] = np.maximum(mean.initial, hmm.LEAST_PROBABILITY)
    record["to_regime"][:regimes, :states] = hmm.marginals(mean.transition, regimes)[0].T
    padded = hmm.padded_transition(mean.transition.T)
    record["transition"][: len(padded)] = padded
    return records


def filter_id(model: Model) -> str:
    """The same on any machine for models that filter alike, since it hashes only stored values."""
    draws, noise = model.draws, model.priors.noise
    settings = [model.step_s, noise.heavy_tailed, noise.degrees_of_freedom, noise.memory_s]
    settings += [noise.immediate_share, noise.floored, noise.standstill_mps]
    digest = hashlib.sha256(np.array(settings, "<f8").tobytes())
    for values in (draws.theta, draws.sigma, draws.transition, draws.scenario_mean):
        digest.update(values.astype("<f4").tobytes())
    return digest.hexdigest()[:32]
