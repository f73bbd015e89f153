"""A model laid out for the compiled driver: one record for each of some posterior draws."""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from fhmm_core.driving.rules import DrivingRules
from fhmm_core.inference.emissions import scenario_table
from fhmm_core.model.calibrated_range import range_table
from fhmm_core.model.priors import Noise, memory_weights
from fhmm_core.model.records import EMPTY_SHARE, MAX_LABELS, Model, Parameters
from fhmm_core.model.tuning import Tuning
from fhmm_core.support.arrays import Floats

Records: TypeAlias = NDArray[np.void]
Record: TypeAlias = Any  # one element of Records; kernels read its fields as attributes

POSTERIOR_DRAWS = 32
NOISE_QUANTILES = 1024
_LEAST_TRANSITION = 1e-9  # after a cut-in, any state that fits must be within reach
_NOWHERE = 1e9  # the mean of an empty scenario

# Fixed sizes let a kernel take a record by reference, with no array to count references to.
BEHAVIOUR = np.dtype(
    [
        ("regimes", np.int64),
        ("scenarios", np.int64),
        ("step_s", np.float64),
        ("memory_weights", np.float64, 3),
        ("max_acceleration_mps2", np.float64),
        ("max_braking_mps2", np.float64),
        ("reaction_time_s", np.float64),
        ("guard", np.bool_),
        ("lasting_sd", np.float64),
        ("drift_sd", np.float64),
        ("drift_kept", np.float64),  # from one step to the next
        ("sighting_sd", np.float64),
        ("usual_standing_gap_m", np.float64),
        ("usual_headway_s", np.float64),
        ("free_speed_mps", np.float64),
        ("theta", np.float64, (MAX_LABELS, 5)),
        ("sigma", np.float64, MAX_LABELS),
        ("scenario_table", np.float64, (MAX_LABELS, 10)),
        ("range_table", np.float64, (MAX_LABELS, 10)),
        ("noise_quantiles", np.float32, NOISE_QUANTILES),
        # Flat (state + 1, next state). The extra row is where a new driver's state comes from.
        ("transition", np.float32, (MAX_LABELS**2 + 1) * MAX_LABELS**2),
    ],
    align=True,
)


def build_behaviours(model: Model, rules: DrivingRules, tuning: Tuning | None = None) -> Records:
    """With the model's own tuning, unless another is given."""
    chosen = np.linspace(0, len(model.draws.sigma) - 1, POSTERIOR_DRAWS).round().astype(int)
    draws = Parameters(*(values[chosen] for values in model.draws))
    used_regimes = model.regime_share >= EMPTY_SHARE
    used_scenarios = model.scenario_share >= EMPTY_SHARE

    behaviours = _blank(POSTERIOR_DRAWS, model.regimes, model.scenarios, model.step_s, rules)
    behaviours["noise_quantiles"] = _noise_quantiles(model.priors.noise)
    behaviours["theta"][:, : model.regimes] = draws.theta
    behaviours["sigma"][:, : model.regimes] = draws.sigma
    behaviours["range_table"] = range_table(model)
    behaviours["free_speed_mps"] = model.typical_theta[0]

    # An empty regime or scenario holds a draw from the prior, which nobody should drive by.
    means = np.where(used_scenarios[:, None], draws.scenario_mean, _NOWHERE)
    table = list(map(scenario_table, means, draws.scenario_covariance))
    behaviours["scenario_table"][:, : model.scenarios] = table
    first = np.broadcast_to(model.state_share, (POSTERIOR_DRAWS, 1, len(model.state_share)))
    rows = np.maximum(np.concatenate([draws.transition, first], axis=1), _LEAST_TRANSITION)
    rows *= np.outer(used_regimes, used_scenarios).ravel()
    behaviours["transition"][:, : rows[0].size] = rows.reshape(POSTERIOR_DRAWS, -1)
    _apply(behaviours, tuning or model.tuning or no_tuning(model), model.step_s)
    return np.asarray(behaviours)


def plain_behaviours(theta: Floats, step_s: float) -> Records:
    """A textbook IDM for each (driver, parameter) row: no noise, memory, fallback or guard."""
    behaviours = _blank(len(theta), 1, 1, step_s, DrivingRules(guard=False))
    behaviours["theta"][:, 0] = theta
    behaviours["transition"][:, :2] = 1
    # With no usual gap to compare with, it brakes as hard as its equation says.
    tuning = Tuning(np.ones((1, 5)), 1.0, 0.0, 1.0, usual_standing_gap_m=np.inf)
    _apply(behaviours, tuning, step_s)
    return np.asarray(behaviours)


def keep_in_regime(behaviours: Any, regime: int) -> None:
    """Close every way into another regime than this one, which counts from 0."""
    regimes, scenarios = behaviours["regimes"][0], behaviours["scenarios"][0]
    open_to = np.tile(np.repeat(np.arange(regimes) == regime, scenarios), regimes * scenarios + 1)
    behaviours["transition"][:, : len(open_to)] *= open_to


def no_tuning(model: Model) -> Tuning:
    """The tuning that leaves the posterior as it is."""
    noise, typical = model.priors.noise, model.typical_theta
    return Tuning(
        np.ones((model.regimes, 5)),
        1.0,
        noise.memory_s,
        noise.immediate_share,
        usual_standing_gap_m=typical[1],
        usual_headway_s=typical[2],
    )


def _blank(count: int, regimes: int, scenarios: int, step_s: float, rules: DrivingRules) -> Any:
    behaviours: Any = np.zeros(count, BEHAVIOUR)
    behaviours["regimes"], behaviours["scenarios"] = regimes, scenarios
    behaviours["step_s"] = step_s
    for name, value in vars(rules).items():
        behaviours[name] = value
    return behaviours


def _apply(behaviours: Any, tuning: Tuning, step_s: float) -> None:
    regimes = len(tuning.theta_factor)
    behaviours["theta"][:, :regimes] *= tuning.theta_factor
    behaviours["sigma"] *= tuning.sigma_factor
    behaviours["memory_weights"] = memory_weights(tuning.memory_s, tuning.immediate_share, step_s)
    behaviours["drift_kept"] = np.exp(-step_s / tuning.drift_time_s)
    for name in set(Tuning._fields) & set(BEHAVIOUR.names or ()):
        behaviours[name] = getattr(tuning, name)


@functools.cache
def _noise_quantiles(noise: Noise) -> Floats:
    """Equally likely values of the unit noise. They cut off tails that no car could follow."""
    levels = (np.arange(NOISE_QUANTILES) + 0.5) / NOISE_QUANTILES
    values = stdtrit(noise.degrees_of_freedom, levels) if noise.heavy_tailed else ndtri(levels)
    return np.asarray(values)
