"""A model laid out for the compiled driver: one record for each of some posterior draws."""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from fhmm_core.compiled import Floats
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.evidence import scenario_table
from fhmm_core.model import EMPTY_SHARE, MAX_LABELS, Model, Parameters
from fhmm_core.priors import Noise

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
        ("typical_theta", np.float64, 5),
        ("theta", np.float64, (MAX_LABELS, 5)),
        ("sigma", np.float64, MAX_LABELS),
        ("scenario_table", np.float64, (MAX_LABELS, 10)),
        ("noise_quantiles", np.float32, NOISE_QUANTILES),
        # Flat (state + 1, next state). The extra row is where a new driver's state comes from.
        ("transition", np.float32, (MAX_LABELS**2 + 1) * MAX_LABELS**2),
    ],
    align=True,
)


def build_behaviours(model: Model, rules: DrivingRules) -> Records:
    chosen = np.linspace(0, len(model.draws.sigma) - 1, POSTERIOR_DRAWS).round().astype(int)
    draws = Parameters(*(values[chosen] for values in model.draws))
    used_regimes = model.regime_share >= EMPTY_SHARE
    used_scenarios = model.scenario_share >= EMPTY_SHARE

    behaviours: Any = np.zeros(POSTERIOR_DRAWS, BEHAVIOUR)
    behaviours["regimes"], behaviours["scenarios"] = model.regimes, model.scenarios
    behaviours["step_s"] = model.step_s
    for name, value in vars(rules).items():
        behaviours[name] = value
    behaviours["noise_quantiles"] = _noise_quantiles(model.priors.noise)
    behaviours["memory_weights"] = model.priors.noise.memory_weights(model.step_s)
    behaviours["theta"][:, : model.regimes] = draws.theta
    behaviours["sigma"][:, : model.regimes] = draws.sigma
    weights = model.regime_share * used_regimes
    behaviours["typical_theta"] = np.exp(np.average(np.log(draws.theta), 1, weights))

    # An empty regime or scenario holds a draw from the prior, which nobody should drive by.
    means = np.where(used_scenarios[:, None], draws.scenario_mean, _NOWHERE)
    table = list(map(scenario_table, means, draws.scenario_covariance))
    behaviours["scenario_table"][:, : model.scenarios] = table
    first = np.broadcast_to(model.state_share, (POSTERIOR_DRAWS, 1, len(model.state_share)))
    rows = np.maximum(np.concatenate([draws.transition, first], axis=1), _LEAST_TRANSITION)
    rows *= np.outer(used_regimes, used_scenarios).ravel()
    behaviours["transition"][:, : rows[0].size] = rows.reshape(POSTERIOR_DRAWS, -1)
    return np.asarray(behaviours)


@functools.cache
def _noise_quantiles(noise: Noise) -> Floats:
    """Equally likely values of the unit noise. They cut off tails that no car could follow."""
    levels = (np.arange(NOISE_QUANTILES) + 0.5) / NOISE_QUANTILES
    values = stdtrit(noise.degrees_of_freedom, levels) if noise.heavy_tailed else ndtri(levels)
    return np.asarray(values)
