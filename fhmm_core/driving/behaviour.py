"""A model laid out for the compiled driver, and what several stages work out from it."""

import functools
import math
from dataclasses import asdict, astuple
from itertools import repeat
from statistics import NormalDist
from typing import Annotated

import numpy as np

from fhmm_core.driving.rules import HUMAN_FACTORS, DrivingRules, HumanFactors
from fhmm_core.model.driver_parameters import WITHOUT_STARTS, DriverParameters
from fhmm_core.model.idm import (
    NOISE_ORDER,
    Lag,
    Theta,
    lag_weights,
    regime_theta,
    smooth_noise,
    steady_gap_m,
)
from fhmm_core.model.parameters import EMPTY_SHARE, MAX_LABELS, Parameters
from fhmm_core.model.priors import Noise
from fhmm_core.model.records import Model, components_of, observation_of, parameters_of
from fhmm_core.model.scenarios import ScenarioTable, range_table, scenario_table
from fhmm_core.model.tuning import Starts, Tuning
from fhmm_core.support.arrays import Floats, Record, Records, Singles, new_records
from fhmm_core.support.compiled import inlined

POSTERIOR_DRAWS = 32
NOISE_QUANTILES = 1024
_LEAST_TRANSITION = 1e-9  # after a cut-in, any state that fits must be within reach
_NOWHERE = 1e9  # the mean of an empty scenario
_QUADRATURE_NODES = 40
_values = functools.cache(astuple)


class Behaviour(Record):
    """The stages know only this of a model, of its driver and of the `DrivingRules`."""

    regimes: int
    scenarios: int
    step_s: float
    lag: Lag
    max_acceleration_mps2: float
    max_braking_mps2: float
    reaction_time_s: float
    guard: bool
    speed_factor_sd: float
    human: bool
    eyes_off_share: float
    human_factors: HumanFactors
    parameters: DriverParameters
    has_starts: bool  # a wait, a free acceleration and a factor on the limit of its own
    starts: Starts
    relative_speed_gain_per_s: float
    driver_effect_sd: float
    drift_sd: float
    drift_retention: float  # from one step to the next
    observation_sd: float
    regimes_set_gap: bool  # then the usual gap is no driver's own
    fitted_to_drive: bool  # then a replayed driver's first acceleration tells of their gap too
    accepted_share: float
    noise_weights: Annotated[Floats, NOISE_ORDER]  # of the last steps' noise, the latest first
    trusted_roughness: float
    usual_standing_gap_m: float
    usual_headway_s: float
    free_speed_mps: float
    theta: Annotated[Floats, (MAX_LABELS, 5)]
    sigma: Annotated[Floats, MAX_LABELS]
    scenario_table: ScenarioTable
    range_table: ScenarioTable
    noise_quantiles: Annotated[Singles, NOISE_QUANTILES]
    # Flat (state + 1, next state). The extra row is where a new driver's state comes from.
    transition: Annotated[Singles, (MAX_LABELS**2 + 1) * MAX_LABELS**2]


Behaviours = Records[Behaviour]


def build_behaviours(model: Model, rules: DrivingRules, tuning: Tuning | None = None) -> Behaviours:
    """The model's own tuning applies, unless another is given."""
    chosen = np.linspace(0, len(model.draws.sigma) - 1, POSTERIOR_DRAWS).round().astype(int)
    draws = Parameters(*(values[chosen] for values in model.draws))
    used_regimes = model.regime_share >= EMPTY_SHARE
    used_scenarios = model.scenario_share >= EMPTY_SHARE

    tuning = tuning or model.tuning or no_tuning(model)
    behaviours = _tuned(draws.theta, model.scenarios, model.step_s, rules, tuning)
    behaviours.parameters = _values(parameters_of(model))
    if model.starts:
        behaviours.has_starts, behaviours.starts = True, model.starts
    behaviours.noise_weights, fresh_share = smooth_noise(tuning, model.step_s)
    behaviours.noise_quantiles = _noise_quantiles(model.priors.noise)
    behaviours.sigma[:, : model.regimes] = draws.sigma * tuning.sigma_factor * fresh_share
    behaviours.regimes_set_gap = components_of(model).driver.regimes_set_gap
    behaviours.fitted_to_drive = components_of(model).driver.fitted_to_drive
    behaviours.range_table = range_table(model)
    behaviours.free_speed_mps = model.typical_theta[0]

    # An empty regime or scenario holds a draw from the prior, which nobody should drive by.
    means = np.where(used_scenarios[:, None], draws.scenario_mean, _NOWHERE)
    table = list(
        map(
            scenario_table,
            means,
            draws.scenario_covariance,
            repeat(model.priors.scenarios.sees_gap),
        )
    )
    behaviours.scenario_table[:, : model.scenarios] = table
    first = np.broadcast_to(model.state_share, (POSTERIOR_DRAWS, 1, len(model.state_share)))
    rows = np.maximum(np.concatenate([draws.transition, first], axis=1), _LEAST_TRANSITION)
    rows *= np.outer(used_regimes, used_scenarios).ravel()
    behaviours.transition[:, : rows[0].size] = rows.reshape(POSTERIOR_DRAWS, -1)
    return behaviours


def plain_behaviours(theta: Floats, step_s: float) -> Behaviours:
    """A textbook IDM for each (driver, parameter) row: no noise, memory, fallback or guard."""
    # With no usual gap to compare with, it brakes as hard as its equation says.
    tuning = Tuning(np.ones((1, 5)), 1.0, 0.0, 1.0, usual_standing_gap_m=np.inf)
    behaviours = _tuned(theta[:, None], 1, step_s, DrivingRules(guard=False), tuning)
    behaviours.parameters = _values(WITHOUT_STARTS)
    behaviours.transition[:, :2] = 1
    return behaviours


def keep_in_regime(behaviours: Behaviours, regime: int) -> None:
    """Close every way into another regime than this one, which counts from 0."""
    regimes, scenarios = behaviours.regimes[0], behaviours.scenarios[0]
    open_to = np.tile(np.repeat(np.arange(regimes) == regime, scenarios), regimes * scenarios + 1)
    behaviours.transition[:, : len(open_to)] *= open_to


def no_tuning(model: Model) -> Tuning:
    """The tuning that leaves the posterior as it is."""
    noise, typical = model.priors.noise, model.typical_theta
    share = observation_of(model).immediate_share(model.mean)
    tuning = Tuning(np.ones((model.regimes, 5)), 1.0, noise.memory_s, share)
    tuning = tuning._replace(**components_of(model).observation.untuned)
    return tuning._replace(usual_standing_gap_m=typical[1], usual_headway_s=typical[2])


def _tuned(
    theta: Floats, scenarios: int, step_s: float, rules: DrivingRules, tuning: Tuning
) -> Behaviours:
    """A behaviour for each row of the (draw, regime, parameter) `theta`."""
    count, regimes, _ = theta.shape
    fields = asdict(rules)
    fields |= {"human": fields.pop("driver") == "human", "human_factors": HUMAN_FACTORS}
    behaviours = new_records(Behaviour, count, regimes=regimes, scenarios=scenarios, **fields)
    behaviours.step_s, behaviours.theta[:, :regimes] = step_s, theta * tuning.theta_factor
    behaviours.lag = lag_weights(tuning.memory_s, tuning.immediate_share, step_s)
    behaviours.driver_effect_sd = tuning.driver_effect_sd
    behaviours.observation_sd = tuning.observation_sd
    behaviours.drift_sd = tuning.drift_sd
    behaviours.drift_retention = np.exp(-step_s / tuning.drift_time_s)
    behaviours.relative_speed_gain_per_s = tuning.relative_speed_gain_per_s
    behaviours.accepted_share = tuning.accepted_share
    behaviours.trusted_roughness = tuning.trusted_roughness
    behaviours.usual_standing_gap_m = tuning.usual_standing_gap_m
    behaviours.usual_headway_s = tuning.usual_headway_s
    return behaviours


@functools.cache
def _noise_quantiles(noise: Noise) -> Floats:
    """These values of the unit noise are equally likely, and cut off tails that no car follows."""
    levels = (np.arange(NOISE_QUANTILES) + 0.5) / NOISE_QUANTILES
    if noise.heavy_tailed:
        return student_quantiles(noise.degrees_of_freedom, levels)
    return np.array(list(map(NormalDist().inv_cdf, levels)))


def student_quantiles(freedom: float, levels: Floats) -> Floats:
    """SciPy has these too, but importing it would take a sixth of the start of a SUMO run.

    With t = sqrt(freedom) tan(angle), the angle's density goes as cos(angle)^(freedom - 1).
    Newton's method finds where its integral from 0 reaches each level.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    whole = math.sqrt(math.pi) * math.exp(math.lgamma(freedom / 2) - math.lgamma((freedom + 1) / 2))
    angle, change = np.zeros(len(levels)), np.ones(1)
    while np.abs(change).max() > 1e-10:
        area = np.cos(np.outer(angle, nodes + 1) / 2) ** (freedom - 1) @ weights * angle / 2
        change = ((levels - 0.5) * whole - area) / np.cos(angle) ** (freedom - 1)
        angle += change
    return np.asarray(math.sqrt(freedom) * np.tan(angle))


@inlined
def usual_gap_m(behaviour: Behaviour, speed_mps: float) -> float:
    """The gap that the recorded drivers keep as a whole."""
    return behaviour.usual_standing_gap_m + behaviour.usual_headway_s * speed_mps


@inlined
def regime_gap_m(behaviour: Behaviour, regime: int, speed_mps: float) -> float:
    """What a driver with a gap factor of 1 keeps, as far as its regime tells."""
    if behaviour.regimes_set_gap and regime >= 0:
        return steady_gap_m(speed_mps, regime_theta(behaviour.theta, regime))
    return usual_gap_m(behaviour, speed_mps)


@inlined
def log_gap_ratio(behaviour: Behaviour, regime: int, speed_mps: float, gap_m: float) -> float:
    return math.log(max(gap_m / regime_gap_m(behaviour, regime, speed_mps), 1e-9))


@inlined
def full_braking_mps2(behaviour: Behaviour) -> float:
    """The target whose immediate share is full braking. More would only wind up the lag."""
    return -behaviour.max_braking_mps2 / behaviour.lag.idm


@inlined
def speed_matching_mps2(
    behaviour: Behaviour, speed_mps: float, relative_speed_mps: float, gap_m: float, theta: Theta
) -> float:
    """The pull towards the leader's speed, which fades beyond the gap that the driver wants."""
    nearness = min((theta.s0 + theta.T * speed_mps) / gap_m, 1.0)
    return -behaviour.relative_speed_gain_per_s * relative_speed_mps * nearness
