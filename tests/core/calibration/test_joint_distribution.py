"""Geweke's joint-distribution test of the whole sweep.

Start from a draw of the prior, then alternate between simulating data and running one sweep. If
every conditional is right, each (parameters, path, data) on the way is a draw from the model's
joint distribution, under which every statistic here has mean zero. The chains are independent and
start in equilibrium, so their means give honest standard errors however slowly they mix.

The prior and the simulator use scipy.stats and the twins, and none of the sampler's code.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import twins
from fhmm_core.calibration import sweep as blocks
from fhmm_core.calibration.problem import Problem
from fhmm_core.calibration.sweep import sweep
from fhmm_core.inference import hmm
from fhmm_core.model.idm import PARAMETERS
from fhmm_core.model.observations import regression, window_block
from fhmm_core.model.observations.rows import SingleRows
from fhmm_core.model.observations.windows import Windowed
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.presets import choose_components, load_priors
from fhmm_core.model.priors import Priors
from fhmm_core.model.regime_priors import interface as regime_priors
from fhmm_core.model.regime_priors.interface import RegimePrior

REGIMES, SCENARIOS = 2, 3
STATES = REGIMES * SCENARIOS
LENGTHS = (6, 1, 10, 3)
OFFSETS = twins.offsets_of(LENGTHS)
ROWS = sum(LENGTHS)
FIRST = np.isin(np.arange(ROWS), OFFSETS)

# Gaps stay well above zero, and the leader often pulls away fast enough for the floor to bite.
CENTRE, SPREAD = np.array([12.0, -2.0, 24.0]), np.array([3.0, 3.0, 2.5])
TYPICAL = np.array([22.0, 2.0, 1.0, 1.2, 1.6])
# Wrong on purpose, in both directions: a poor reference may slow the sampler but must not bias it.
REFERENCE = TYPICAL * [[1.0, 1.0, 0.3, 0.8, 0.8], [1.1, 0.8, 2.5, 1.2, 1.2]]

SEED = 1
CHAINS, SWEEPS = 600, 15
BROKEN_CHAINS = 150  # fewer chains only make a fault harder to find
LIMIT = 4.5  # a right sampler exceeds it, in any of some 100 statistics, on about 1 seed in 1,000


def priors_with(noise_settings, lower, upper, **theta_settings):
    """Narrow priors: labels are ambiguous, and both the prior and the data shape each draw."""
    return Priors(
        theta={
            "mean": twins.per_parameter(TYPICAL),
            "log_sd": twins.per_parameter([0.2, 0.4, 0.3, 0.3, 0.4]),
            "lower": twins.per_parameter(lower),
            "upper": twins.per_parameter(upper),
            **theta_settings,
        },
        variance={"shape": 3, "scale": 0.1},
        transition={"concentration": 0.8, "stickiness": 4, "initial_concentration": 0.7},
        scenarios={"kappa": 3, "nu": 14, "scale": 8},
        noise=noise_settings,
    )


def preset_priors(preset, variance_scale, **noise):
    """The preset as the sampler gets it, with weaker priors."""
    weaker = priors_with({}, [18, 0.8, 0.4, 0.9, 1.0], [30, 5.0, 2.0, 2.0, 2.2]).model_dump()
    overrides = {
        "theta": {key: weaker["theta"][key] for key in ("mean", "log_sd", "lower", "upper")},
        "variance": {"shape": 3, "scale": variance_scale},
        "transition": {"concentration": 2.5, "mean_stay_s": 0.6, "weight_s": 3},
        "scenarios": {"kappa": 3, "nu": 14, "scale": 8},
        "noise": {"standstill_mps": 9.5, **noise},
    }
    return load_priors(preset, overrides)


# (scenario, point, feature): the standardised rows that each scenario's prior holds, if anchored.
ANCHOR_POINTS = np.random.default_rng(0).normal(size=(SCENARIOS, 4, 3))
ANCHOR_POINTS[..., 0] += np.array([-1, 0, 1])[:, None]

# What each window starts from, and its leader. These are given, like a regression's inputs.
WINDOW_S, WINDOW_STEPS = 2.0, np.where(FIRST, 4, 10)
_inputs = np.random.default_rng(1)
WINDOW_STARTS = _inputs.normal([11, 16, 0], [2, 3, 1], (ROWS, 3))  # speed, gap, acceleration
WINDOW_LEADERS = _inputs.normal(11, 3, (ROWS, 1)) + _inputs.normal(0, 0.3, (ROWS, 11)).cumsum(1)
WINDOW_SCALES = twins.window_scales(WINDOW_STARTS[:, 1], WINDOW_STEPS / 10)
WINDOW_MOVES = np.maximum(WINDOW_STARTS[:, 0], WINDOW_LEADERS[range(ROWS), WINDOW_STEPS]) >= 9.5

MODELS = {
    # Overlapping windows are no density of the data, so here they lie end to end.
    "trajectory": preset_priors("trajectory", 1.0, window_s=WINDOW_S, interval_s=WINDOW_S),
    "persistent": preset_priors("persistent", 0.1, memory_s=0),
    "gaussian": priors_with(
        {}, [1e-9] * 5, [1e9] * 5, hierarchical=True, kappa=2, nu=12, scale=0.2
    ),
    "student-t": priors_with(
        {
            "distribution": "student-t",
            "degrees_of_freedom": 4,
            "memory_s": 0.5,
            "immediate_share": 0.7,
            "floored": True,
            "standstill_mps": 9.5,  # censors about a fifth of the rows
        },
        [18, 1.5, 0.6, 0.9, 1.0],
        [30, 4.0, 1.3, 2.0, 2.2],
    ),
}


class Run(NamedTuple):
    """Every array starts with (chain, sweep). The data are those that the sweep was given."""

    parameters: Parameters
    path: np.ndarray
    situation: np.ndarray  # (..., row, feature)
    acceleration: np.ndarray  # or, for windows, the (..., row, speed and gap) at their ends


def explains_windows(priors):
    return priors.noise.window_s == WINDOW_S


def bounded_log_theta(prior):
    rungs = prior.ladder_sd * stats.norm.ppf([[0.25], [0.75]]) * [0, 1, 1, 0, 0]
    mean, deviation = np.log(prior.mean.array()) + rungs, prior.log_sd.array()
    lower, upper = (np.log([[prior.lower.array()], [prior.upper.array()]]) - mean) / deviation
    return stats.truncnorm(lower, upper, mean, deviation)


def variance_distribution(priors):
    return stats.invgamma(priors.variance.shape, scale=priors.variance.scale)


def unit_noise(settings):
    return stats.t(settings.degrees_of_freedom) if settings.heavy_tailed else stats.norm()


def concentrations(prior):
    """Of the transition matrix's rows, and of the initial vector."""
    rows = prior.concentration / REGIMES + prior.stickiness * np.eye(STATES)
    return rows, np.full(STATES, prior.initial_concentration)


def factor_concentrations(prior):
    """Of P(scenario | last scenario), and of P(regime | last regime, scenario)."""
    staying = np.exp(-twins.STEP_S / prior.mean_stay_s)
    usual = np.where(np.eye(REGIMES), staying, 1 - staying)
    return (
        np.full((SCENARIOS, SCENARIOS), prior.concentration / SCENARIOS),
        np.repeat(prior.weight_s / twins.STEP_S / SCENARIOS * usual[:, None], SCENARIOS, axis=1),
    )


def draw_rows(random, concentration, chains):
    rows = concentration.reshape(-1, concentration.shape[-1])
    draws = np.stack([stats.dirichlet.rvs(row, chains, random) for row in rows], axis=1)
    return draws.reshape(chains, *concentration.shape)


def draw_transition_prior(random, prior, chains):
    if not prior.mean_stay_s:
        return draw_rows(random, concentrations(prior)[0], chains)
    scenario, regime = (draw_rows(random, each, chains) for each in factor_concentrations(prior))
    pairs = scenario[:, None, :, None, :] * regime.swapaxes(2, 3)[:, :, None]
    return pairs.reshape(chains, STATES, STATES)


def anchored(prior):
    """An anchored prior is a plain one, moved to a centre and stretched by a triangular root."""
    if not prior.anchor_weight:
        return prior, np.zeros(3), np.eye(3)
    count = ANCHOR_POINTS.shape[1]
    centre = ANCHOR_POINTS.sum(axis=1) / (prior.kappa + count)
    scatter = ANCHOR_POINTS.mT @ ANCHOR_POINTS
    scatter -= (prior.kappa + count) * centre[:, :, None] * centre[:, None]
    plain = prior.model_copy(update={"kappa": prior.kappa + count, "nu": prior.nu + count})
    return plain, centre, np.linalg.cholesky(np.eye(3) + scatter / prior.scale)


def anchors_of(prior):
    padded = np.pad(ANCHOR_POINTS, [(0, 0), (0, 0), (1, 0)], constant_values=1)
    return padded.mT @ padded if prior.anchor_weight else 0.0


def draw_normal(random, mean, covariance):
    normals = stats.norm.rvs(size=mean.shape, random_state=random)
    return mean + np.einsum("...ij,...j->...i", np.linalg.cholesky(covariance), normals)


def draw_mean_and_covariance(random, prior, size, shape):
    covariance = stats.invwishart.rvs(prior.nu, prior.scale * np.eye(size), shape, random)
    return draw_normal(random, np.zeros((*shape, size)), covariance / prior.kappa), covariance


def draw_prior(random, priors, chains):
    log_mean = np.tile(np.log(TYPICAL), (chains, 1))
    if priors.theta.hierarchical:
        offset, log_covariance = draw_mean_and_covariance(random, priors.theta, 5, (chains,))
        log_mean += offset
        log_theta = np.stack(
            [draw_normal(random, log_mean, log_covariance) for _ in range(REGIMES)], axis=1
        )
    else:
        log_covariance = np.tile(np.diag(priors.theta.log_sd.array() ** 2), (chains, 1, 1))
        log_theta = bounded_log_theta(priors.theta).rvs((chains, REGIMES, 5), random)
    plain, centre, root = anchored(priors.scenarios)
    mean, covariance = draw_mean_and_covariance(random, plain, 3, (chains, SCENARIOS))
    mean, covariance = centre + (root @ mean[..., None])[..., 0], root @ covariance @ root.mT
    variance = variance_distribution(priors).rvs((chains, REGIMES), random)
    window = np.empty((chains, 0))
    if explains_windows(priors):
        nu, scale = 2 * priors.variance.shape + 1, 2 * priors.variance.scale * np.diag([1, 4])
        errors = stats.invwishart.rvs(nu, scale, chains, random)
        variance, sds = errors[:, :1, 0], np.sqrt(np.linalg.diagonal(errors))
        window = np.c_[random.random(chains), sds[:, 1] * WINDOW_S, errors[:, 0, 1] / sds.prod(1)]
    return Parameters(
        window=window,
        theta=np.exp(log_theta),
        sigma=np.sqrt(variance[:, [0, 0]] if priors.variance.shared else variance),
        transition=draw_transition_prior(random, priors.transition, chains),
        initial=stats.dirichlet.rvs(concentrations(priors.transition)[1], chains, random),
        scenario_mean=CENTRE + SPREAD * mean,
        scenario_covariance=np.diag(SPREAD) @ covariance @ np.diag(SPREAD),
        log_theta_mean=log_mean,
        log_theta_covariance=log_covariance,
    )


def expected_ends(priors, drawn, regime):
    """The speeds and gaps at the windows' ends, and the covariances of their errors."""
    theta = np.take_along_axis(drawn.theta, regime[..., None], axis=-2)
    share, gap_sd_m, correlation = np.moveaxis(drawn.window, -1, 0)
    ends = [
        twins.window_end(
            start, leader[: steps + 1], theta[..., row, :], priors.noise.memory_s, share
        )
        for row, (start, leader, steps) in enumerate(
            zip(WINDOW_STARTS, WINDOW_LEADERS, WINDOW_STEPS, strict=True)
        )
    ]
    sds = np.stack([drawn.sigma[..., 0] * WINDOW_S, gap_sd_m], -1)[..., None, :] * WINDOW_SCALES
    correlations = np.where(np.eye(2), 1, correlation[..., None, None, None])
    return np.stack(ends, axis=-2), correlations * sds[..., None] * sds[..., None, :]


def observed_episodes(priors, situation, explained):
    if not explains_windows(priors):
        return twins.episodes_of(LENGTHS, situation.T, explained)
    first, recorded = 11 * np.arange(ROWS), np.zeros((11 * ROWS, 4))
    recorded[:, 1] = WINDOW_LEADERS.ravel()
    recorded[first[:, None], [0, 2, 3]] = WINDOW_STARTS
    recorded[(first + WINDOW_STEPS)[:, None], [0, 2]] = explained
    plain = vars(twins.episodes_of(LENGTHS, situation.T, np.zeros(ROWS)))
    return Windowed(**plain, recorded=recorded, first=first, last=first + WINDOW_STEPS, length=10)


def simulate_data(random, priors, parameters):
    """(chain, row, feature) situations and (chain, row) accelerations, along new hidden paths."""
    chain, settings = np.arange(len(parameters.sigma)), priors.noise
    path = np.empty((len(chain), ROWS), int)
    for row in range(ROWS):
        odds = parameters.initial if FIRST[row] else parameters.transition[chain, path[:, row - 1]]
        path[:, row] = twins.draw_categories(random, odds)
    regime, scenario = np.divmod(path, SCENARIOS)

    own = chain[:, None], scenario
    situation = draw_normal(
        random, parameters.scenario_mean[own], parameters.scenario_covariance[own]
    )
    if not priors.scenarios.sees_gap:  # then the gap is given, like a regression's input
        situation[..., 2] = stats.norm.rvs(
            CENTRE[2], SPREAD[2], size=path.shape, random_state=random
        )
    if explains_windows(priors):
        ends, covariance = expected_ends(priors, parameters, regime)
        weights = random.chisquare(nu := settings.degrees_of_freedom, path.shape) / nu
        ends = draw_normal(random, ends, covariance / weights[..., None, None])
        return situation, np.where(WINDOW_MOVES[:, None], ends, 0.0)
    errors = parameters.sigma[chain[:, None], regime] * unit_noise(settings).rvs(path.shape, random)
    informative = twins.informative(situation[..., 0], OFFSETS, settings)
    # Other rows keep this value, which says nothing about any parameter.
    acceleration = stats.norm.rvs(size=path.shape, random_state=random)
    for row in range(ROWS):
        expected = twins.expected_acceleration(
            situation[:, row].T,
            situation[:, row - 1].T,
            acceleration[:, row - 1],
            parameters.theta[chain, regime[:, row]],
            settings,
        )
        np.copyto(acceleration[:, row], expected + errors[:, row], where=informative[:, row])
    return situation, acceleration


def stack_parameters(draws, axis):
    return Parameters(*(np.stack(values, axis) for values in zip(*draws, strict=True)))


def run_chains(model, chains):
    random, priors = np.random.default_rng(SEED), MODELS[model]
    parameters, history = draw_prior(random, priors, chains), []
    anchors, components = anchors_of(priors.scenarios), choose_components("paper", priors)
    if explains_windows(priors):
        components = choose_components("trajectory", priors)
    for _ in range(SWEEPS):
        situation, acceleration = simulate_data(random, priors, parameters)
        results = []
        for chain in range(chains):
            episodes = observed_episodes(priors, situation[chain], acceleration[chain])
            problem = Problem(
                episodes, REGIMES, SCENARIOS, components, priors, CENTRE, SPREAD, anchors
            )
            current = Parameters(*(values[chain] for values in parameters))
            results.append(sweep(random, problem, current, REFERENCE))
        parameters = stack_parameters([result.parameters for result in results], axis=0)
        history.append((parameters, [result.path for result in results], situation, acceleration))
    draws, *rest = zip(*history, strict=True)
    return Run(stack_parameters(draws, axis=1), *(np.stack(values, axis=1) for values in rest))


@functools.cache
def intact_run(model):
    return run_chains(model, CHAINS)


def whiten(offsets, covariance):
    return np.linalg.solve(np.linalg.cholesky(covariance), offsets[..., None])[..., 0]


def mean_and_covariance_ranks(name, prior, mean, covariance):
    size = mean.shape[-1]
    shape = (prior.nu - size + 1) / 2
    variances = np.einsum("...ii->...i", covariance)
    correlation = covariance[..., 0, -1] / np.sqrt(variances[..., 0] * variances[..., -1])
    precision = np.einsum("...ii", np.linalg.inv(covariance))
    yield f"{name} mean", stats.norm.cdf(whiten(mean, covariance / prior.kappa))
    yield f"{name} variance", stats.invgamma.cdf(variances, shape, scale=prior.scale / 2)
    yield f"{name} correlation", stats.beta.cdf((1 + correlation) / 2, shape, shape)
    yield f"{name} precision", stats.chi2.cdf(prior.scale * precision, prior.nu * size)


def seen_features(priors):
    return 3 if priors.scenarios.sees_gap else 2


def cell_ranks(drawn, concentration):
    others = concentration.sum(axis=-1, keepdims=True) - concentration
    return stats.beta.cdf(drawn, concentration, others)


def transition_ranks(prior, matrix):
    if not prior.mean_stay_s:
        factors = {"transition": cell_ranks(matrix, concentrations(prior)[0])}
    else:
        pairs = matrix.reshape(*matrix.shape[:2], REGIMES, SCENARIOS, REGIMES, SCENARIOS)
        scenario, regime = pairs[:, :, 0].sum(axis=-2), pairs.sum(axis=3).swapaxes(-1, -2)
        of_scenario, of_regime = factor_concentrations(prior)
        regime = cell_ranks(regime / regime.sum(axis=-1, keepdims=True), of_regime)
        factors = {"scenario": cell_ranks(scenario, of_scenario), "regime": regime.swapaxes(2, 3)}
    for name, ranks in factors.items():
        staying = np.eye(ranks.shape[-1], dtype=bool)
        yield f"{name} staying", ranks[..., staying]
        yield f"{name} leaving", ranks[..., ~staying]


def scenario_ranks(priors, drawn):
    """Of the features that scenarios see. Leaving one out takes a degree from the Wishart."""
    (plain, centre, root), size = anchored(priors.scenarios), seen_features(priors)
    inverse = np.linalg.inv(root)[..., :size, :]
    mean = (inverse @ ((drawn.scenario_mean - CENTRE) / SPREAD - centre)[..., None])[..., 0]
    covariance = inverse @ (drawn.scenario_covariance / np.outer(SPREAD, SPREAD)) @ inverse.mT
    marginal = plain.model_copy(update={"nu": plain.nu - 3 + size})
    return mean_and_covariance_ranks("scenario", marginal, mean, covariance)


def parameter_ranks(priors, drawn):
    """Named values that are uniform on (0, 1) under the prior."""
    log_theta = np.log(drawn.theta)
    if priors.theta.hierarchical:
        mean, covariance = drawn.log_theta_mean, drawn.log_theta_covariance
        yield from mean_and_covariance_ranks(
            "hierarchy", priors.theta, mean - np.log(TYPICAL), covariance
        )
        ranks = stats.norm.cdf(whiten(log_theta - mean[:, :, None], covariance[:, :, None]))
    else:
        ranks = bounded_log_theta(priors.theta).cdf(log_theta)
    yield "theta", ranks
    for number, name in enumerate(PARAMETERS):
        yield f"theta {name}", ranks[..., number]
    yield "theta T of the first regime", ranks[..., 0, 2]
    yield "sigma", variance_distribution(priors).cdf(drawn.sigma**2)
    if explains_windows(priors):
        share, gap_sd_m, correlation = np.moveaxis(drawn.window, -1, 0)
        yield "immediate share", share
        yield "gap sd", variance_distribution(priors).cdf((gap_sd_m / 2 / WINDOW_S) ** 2)
        yield "correlation", stats.beta.cdf((1 + correlation) / 2, *[priors.variance.shape] * 2)

    yield from transition_ranks(priors.transition, drawn.transition)
    yield "initial", cell_ranks(drawn.initial, concentrations(priors.transition)[1])
    yield from scenario_ranks(priors, drawn)


def centred(name, ranks, counted=True):
    yield f"{name} location", (ranks - 1 / 2) * counted
    yield f"{name} spread", ((ranks - 1 / 2) ** 2 - 1 / 12) * counted


def at_rows(values, label):
    """(chain, sweep, row, ...) from (chain, sweep, label, ...)."""
    chain, number, _ = np.indices(label.shape, sparse=True)
    return values[chain, number, label]


def path_statistics(run):
    """What each step of the path did, less what the drawn probabilities expected of it."""
    before = np.roll(run.path, 1, axis=-1)
    odds = at_rows(run.parameters.transition, before)
    odds[:, :, FIRST] = run.parameters.initial[:, :, None]
    surprise = np.eye(STATES)[run.path] - odds
    yield "path staying", (surprise * np.eye(STATES)[before])[:, :, ~FIRST]
    yield "path first step", (surprise * odds)[:, :, FIRST]
    yield "path later steps", (surprise * odds)[:, :, ~FIRST]
    for state in range(STATES):
        yield f"path state {state}", surprise[..., state]


def data_statistics(priors, run):
    """The data must look as if the new parameters and path had generated them."""
    drawn, settings = run.parameters, priors.noise
    regime, scenario = np.divmod(run.path, SCENARIOS)
    offsets = run.situation - at_rows(drawn.scenario_mean, scenario)
    whitened = whiten(offsets, at_rows(drawn.scenario_covariance, scenario))
    for feature in range(seen_features(priors)):
        yield from centred(f"situation {feature}", stats.norm.cdf(whitened[..., feature]))

    if explains_windows(priors):
        ends, covariance = expected_ends(priors, drawn, regime)
        errors = whiten(run.acceleration - ends, covariance)
        for name, each in zip(("speed", "gap"), np.moveaxis(errors, -1, 0), strict=True):
            yield from centred(f"{name} error", unit_noise(settings).cdf(each), WINDOW_MOVES)
            yield from centred(
                f"{name} error, short", unit_noise(settings).cdf(each), WINDOW_MOVES & FIRST
            )
        return
    situation, own = np.moveaxis(run.situation, -1, 0), at_rows(drawn.theta, regime)
    errors = twins.innovations(situation, run.acceleration, own, settings)
    ranks = unit_noise(settings).cdf(errors / at_rows(drawn.sigma, regime))
    informative = twins.informative(situation[0], OFFSETS, settings)
    floor_matters = twins.idm(situation, own, True) > twins.idm(situation, own, False)
    yield from centred("error", ranks, informative)
    yield from centred("error below the floor", ranks, informative & floor_matters)
    yield from centred("error early in an episode", ranks, informative & np.roll(FIRST, 1))


def scores(model, run):
    """The size of each statistic's mean, in standard errors."""
    priors = MODELS[model]
    statistics = dict(path_statistics(run)) | dict(data_statistics(priors, run))
    for name, ranks in parameter_ranks(priors, run.parameters):
        statistics.update(centred(name, ranks))
    return {
        name: abs(twins.standard_scores(values.reshape(len(values), -1).mean(axis=1)))
        for name, values in statistics.items()
    }


@pytest.mark.parametrize("model", MODELS)
def test_the_sweep_preserves_the_joint_distribution(model):
    found = scores(model, intact_run(model))
    assert {name: score for name, score in found.items() if not score < LIMIT} == {}


@pytest.mark.parametrize("model", MODELS)
def test_every_parameter_forgets_where_it_started(model):
    """A block that never moved would preserve the joint distribution too."""
    for name, ranks in parameter_ranks(MODELS[model], intact_run(model).parameters):
        correlation = np.corrcoef(ranks[:, 0].ravel(), ranks[:, -1].ravel())[0, 1]
        assert correlation < 0.4, name


def test_the_simulated_data_reach_the_floor_the_standstill_and_empty_labels():
    run, settings = intact_run("student-t"), MODELS["student-t"].noise
    regime, scenario = np.divmod(run.path, SCENARIOS)
    situation, own = np.moveaxis(run.situation, -1, 0), at_rows(run.parameters.theta, regime)
    assert 0.1 < np.mean(twins.idm(situation, own, True) != twins.idm(situation, own, False)) < 0.9
    assert 0.1 < np.mean(situation[0] < settings.standstill_mps) < 0.9
    assert (regime != 0).all(axis=-1).sum() > 20
    assert (scenario != 0).all(axis=-1).sum() > 20


# Each fault takes the function that it replaces, followed by that function's arguments.


def sigma_shape_is_half_too_large(draw, prior, random, counts, errors):
    return draw(prior, random, counts + 1, errors)


def weights_ignore_the_errors(draw, random, observations, noise, squares, sigma, regime):
    return draw(random, observations, noise, sigma[regime] ** 2, sigma, regime)


def standing_rows_get_weight(draw, random, observations, noise, *rest):
    moving = SingleRows(noise.model_copy(update={"standstill_mps": 0.0}), 0.2)
    rows = moving.informative(observations.episodes)
    return draw(random, dataclasses.replace(observations, informative=rows), noise, *rest)


def states_come_from_smoothed_marginals(_, forward, matrix, offsets, uniforms):
    cumulative = hmm.smooth(forward, matrix, offsets).cumsum(axis=1)
    return (cumulative[:, :-1] < uniforms[:, None]).sum(axis=1)


def transitions_cross_episodes(count, path, offsets, states):
    return count(path, offsets[[0, -1]], states)


def theta_prior_gains_a_jacobian(walk, log_theta, tables, mean, precision, *rest):
    return walk(log_theta, tables, mean + np.linalg.solve(precision, np.ones(5)), precision, *rest)


def theta_walk_is_never_rejected(walk, *arguments):
    ends, change = walk(*arguments)
    return ends, np.full_like(change, np.inf)


def theta_prior_forgets_the_ladder(walk, log_theta, tables, means, *rest):
    return walk(log_theta, tables, np.tile(means.mean(axis=0), (REGIMES, 1)), *rest)


def scenarios_forget_their_anchors(draw, random, problem, scenario):
    return draw(random, dataclasses.replace(problem, anchors=0.0), scenario)


def covariance_has_a_degree_too_many(draw, random, moments, kappa, nu, scale):
    return draw(random, moments, kappa, nu + 1, scale)


def proposals_are_narrower_than_assumed(draw, *arguments):
    *others, normals, exponentials = arguments
    return draw(*others, normals / 2, exponentials)


def window_weights_ignore_the_errors(draw, random, errors, found):
    return draw(random, errors, 0 * found)


FAULTS = [
    ("persistent", regression, "walk", theta_prior_forgets_the_ladder),
    ("persistent", blocks, "draw_scenarios", scenarios_forget_their_anchors),
    ("trajectory", window_block, "draw_theta", proposals_are_narrower_than_assumed),
    ("trajectory", window_block, "draw_weights", window_weights_ignore_the_errors),
    ("gaussian", RegimePrior, "draw_sigma", sigma_shape_is_half_too_large),
    ("student-t", regression, "draw_weights", weights_ignore_the_errors),
    ("student-t", regression, "draw_weights", standing_rows_get_weight),
    ("gaussian", hmm, "sample_path", states_come_from_smoothed_marginals),
    ("gaussian", blocks, "count_transitions", transitions_cross_episodes),
    ("student-t", regression, "walk", theta_prior_gains_a_jacobian),
    ("student-t", regression, "walk", theta_walk_is_never_rejected),
    ("gaussian", blocks, "draw_normal_inverse_wishart", covariance_has_a_degree_too_many),
    ("gaussian", regime_priors, "draw_normal_inverse_wishart", covariance_has_a_degree_too_many),
]


@pytest.mark.parametrize(
    ("model", "module", "name", "fault"),
    [FAULTS[0], *(pytest.param(*fault, marks=pytest.mark.thorough) for fault in FAULTS[1:])],
    ids=[f"{module.__name__.split('.')[-1]}-{fault.__name__}" for _, module, _, fault in FAULTS],
)
def test_a_broken_conditional_is_detected(monkeypatch, model, module, name, fault):
    sound = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: fault(sound, *arguments))
    assert max(scores(model, run_chains(model, BROKEN_CHAINS)).values()) > LIMIT
