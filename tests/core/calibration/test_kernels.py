"""The compiled kernels and Gibbs blocks, against their twins, scipy.stats and closed forms."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import twins
from fhmm_core.calibration.problem import Problem
from fhmm_core.calibration.sweep import (
    count_transitions,
    draw_paths,
    draw_scenarios,
    draw_transition,
)
from fhmm_core.inference import emissions
from fhmm_core.model.idm import Theta, idm_acceleration
from fhmm_core.model.observations import regression, rows as single_rows
from fhmm_core.model.observations.rows import SingleRows
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.presets import choose_components, load_priors
from fhmm_core.model.priors import Noise
from fhmm_core.model.regime_priors.exchangeable import Exchangeable
from fhmm_core.support import conjugate

REGIMES, SCENARIOS = 2, 3
THETA = np.array([[33.0, 2.0, 1.6, 1.5, 1.67], [24.0, 3.5, 0.7, 0.9, 2.4]])
CENTRE, SPREAD = np.array([10.0, -1.0, 30.0]), np.array([6.0, 3.0, 15.0])
SHORT = (40, 1, 2, 77)
SEVERAL_BATCHES = (5000, 1, 4000, 3, 8000, 300)
LIMIT = 4.5  # standard errors
LEAST_P_VALUE = 1e-5

NOISES = {
    "plain": Noise(),
    "floor": Noise(floored=True),
    "memory": Noise(memory_s=1.9, immediate_share=0.3),
    "standstill": Noise(standstill_mps=2.0),
    "student-t": Noise(distribution="student-t", degrees_of_freedom=7),
    "everything": Noise(distribution="student-t", memory_s=1.9, floored=True, standstill_mps=2.0),
}


@pytest.fixture(params=NOISES)
def settings(request):
    return NOISES[request.param]


@pytest.fixture
def random():
    return np.random.default_rng(11)


def problem_of(episodes, priors, regimes=REGIMES, scenarios=SCENARIOS):
    components = choose_components("paper", priors)
    return Problem(episodes, regimes, scenarios, components, priors, CENTRE, SPREAD)


def data_of(problem):
    return problem.observations, problem.priors.noise


def random_problem(random, settings=NOISES["plain"], lengths=SHORT, **overrides):
    """Rows that include standing cars, and leaders that pull away fast enough for the floor."""
    situation = random.uniform([-1, -8, 5], [25, 4, 60], (sum(lengths), 3)).T
    situation[0] = np.maximum(situation[0], 0)
    episodes = twins.episodes_of(lengths, situation, random.normal(size=sum(lengths)))
    priors = load_priors("drive", {"noise": settings.model_dump(), **overrides})
    return problem_of(episodes, priors)


def random_parameters(random):
    states = REGIMES * SCENARIOS
    return Parameters(
        theta=THETA,
        sigma=np.array([0.8, 1.7]),
        transition=random.dirichlet(np.ones(states), states),
        initial=random.dirichlet(np.ones(states)),
        scenario_mean=random.normal(CENTRE, SPREAD / 2, (SCENARIOS, 3)),
        scenario_covariance=stats.wishart.rvs(6, np.diag(SPREAD**2) / 6, SCENARIOS, random),
        log_theta_mean=np.log(THETA[0]),
        log_theta_covariance=0.05 * (np.eye(5) + 1),
    )


def random_regimes(random, problem):
    return random.integers(REGIMES, size=problem.episodes.rows)


def informative(problem):
    episodes = problem.episodes
    return twins.informative(episodes.speed_mps, episodes.offsets, problem.priors.noise)


def innovations(problem, values):
    episodes = problem.episodes
    return twins.innovations(
        episodes.situation, episodes.acceleration_mps2, values, problem.priors.noise
    )


def regime_log_density(problem, parameters):
    settings = problem.priors.noise
    unit = stats.t(settings.degrees_of_freedom) if settings.heavy_tailed else stats.norm()
    sigma = parameters.sigma[:, None]
    density = unit.logpdf(innovations(problem, parameters.theta[:, None]) / sigma) - np.log(sigma)
    return density * informative(problem)


def scenario_log_density(problem, parameters):
    points = problem.episodes.situation.T
    normals = zip(parameters.scenario_mean, parameters.scenario_covariance, strict=True)
    return np.array([stats.multivariate_normal.logpdf(points, *normal) for normal in normals])


def assert_mean(samples, expected):
    assert np.abs(twins.standard_scores(np.asarray(samples), expected)).max() < LIMIT


def assert_distributed(samples, distribution):
    assert stats.kstest(samples, distribution.cdf).pvalue > LEAST_P_VALUE


# The IDM


@pytest.mark.parametrize("floored", [False, True])
def test_the_idm_matches_its_twin(random, floored):
    situation = random_problem(random).episodes.situation
    for values in THETA:
        found = [idm_acceleration(*row, Theta(*values), floored) for row in situation.T]
        assert_allclose(found, twins.idm(situation, values, floored), atol=1e-11)


@pytest.mark.parametrize("speed", [0.0, 5.0, 20.0, 32.0])
@pytest.mark.parametrize("floored", [False, True])
def test_the_idm_holds_its_speed_at_the_equilibrium_gap(speed, floored):
    gap = (2.0 + 1.6 * speed) / np.sqrt(1 - (speed / 33.0) ** 4)
    closer, level, farther = (
        idm_acceleration(speed, 0.0, gap * factor, Theta(*THETA[0]), floored)
        for factor in (0.99, 1.0, 1.01)
    )
    assert level == pytest.approx(0, abs=1e-12)
    assert closer < 0 < farther


def test_on_a_free_road_the_idm_starts_at_full_acceleration_and_ends_at_the_free_speed():
    assert idm_acceleration(0.0, 0.0, 1e9, Theta(*THETA[0]), False) == pytest.approx(1.5)
    assert idm_acceleration(33.0, 0.0, 1e9, Theta(*THETA[0]), False) == pytest.approx(0, abs=1e-12)


def test_only_the_floor_keeps_a_departing_leader_from_braking_the_car():
    departing = 10.0, -15.0, 10.0, Theta(*THETA[0])
    assert idm_acceleration(*departing, False) < -5
    assert idm_acceleration(*departing, True) == pytest.approx(1.5 * (1 - (10 / 33) ** 4 - 0.2**2))


# Evidence


def test_standing_rows_and_first_rows_with_memory_are_not_informative():
    situation = np.array([[5, 0.29, 0.3, 5, 0, 5], [0] * 6, [20] * 6])
    episodes = twins.episodes_of((3, 3), situation, np.zeros(6))
    assert SingleRows(Noise(), 0.2).informative(episodes).all()
    standing = SingleRows(Noise(standstill_mps=0.3), 0.2).informative(episodes)
    assert_array_equal(standing, [1, 0, 1, 1, 0, 1])
    assert_array_equal(SingleRows(Noise(memory_s=1), 0.2).informative(episodes), [0, 1, 1, 0, 1, 1])


def test_innovations_match_their_twin(random, settings):
    problem = random_problem(random, settings)
    found, rows = single_rows.innovations(problem.episodes, THETA, settings), informative(problem)
    assert_allclose(found[:, rows], innovations(problem, THETA[:, None])[:, rows], atol=1e-10)


def test_the_regime_density_matches_scipy_and_is_flat_on_uninformative_rows(random, settings):
    problem, parameters = random_problem(random, settings), random_parameters(random)
    found = problem.observation.regime_log_density(problem.episodes, parameters)
    assert_allclose(found, regime_log_density(problem, parameters), rtol=1e-10)


def test_the_scenario_density_matches_scipy(random):
    problem, parameters = random_problem(random), random_parameters(random)
    found = emissions.scenario_log_density(problem.episodes.situation, parameters)
    assert_allclose(found, scenario_log_density(problem, parameters), rtol=1e-10)


# Paths


def test_the_path_block_reports_the_likelihood_of_all_paths(random, settings):
    problem, parameters = random_problem(random, settings, (4, 1, 3)), random_parameters(random)
    log_density = twins.pair_log_density(
        regime_log_density(problem, parameters), scenario_log_density(problem, parameters)
    )
    expected = sum(
        twins.enumerate_paths(parameters.initial, parameters.transition, log_density[rows])[2]
        for rows in problem.episodes.spans()
    )
    assert draw_paths(random, problem, parameters)[1] == pytest.approx(expected, rel=1e-10)


def test_batches_give_the_paths_and_likelihood_of_episodes_taken_one_by_one(random):
    problem = random_problem(random, NOISES["everything"], SEVERAL_BATCHES)
    parameters = random_parameters(random)
    assert len(problem.observations.batches) > 1
    path, log_likelihood = draw_paths(np.random.default_rng(0), problem, parameters)

    same_random, pieces = np.random.default_rng(0), []
    for number in range(len(SEVERAL_BATCHES)):
        episode = problem.episodes.select([number])
        alone = problem_of(episode, problem.priors)
        pieces.append(draw_paths(same_random, alone, parameters))
    assert_array_equal(path, np.concatenate([piece[0] for piece in pieces]))
    assert log_likelihood == pytest.approx(sum(piece[1] for piece in pieces), rel=1e-12)


# Sums and the error table


@pytest.mark.parametrize("rows", [0, 1, 159, 160, 161, 320, 2000])
@pytest.mark.parametrize("used", [1, 3])
def test_outer_products_are_added_to_the_sums_of_their_label(random, rows, used):
    points, label = random.normal(size=(4, rows)), random.integers(used, size=rows)
    found = np.ones((4, 4, 4))
    conjugate.add_outer_products(points, label, found)
    assert_allclose(found, 1 + twins.outer_products(points, label, 4), atol=1e-10)


def tabled_regimes(random, problem, weighted=True):
    """For each regime, its table at THETA and a function for the root-weighted errors it sums."""
    regime, weights = random_regimes(random, problem), informative(problem).astype(float)
    if weighted:
        weights *= random.gamma(2, size=len(weights))

    def errors_of(label):
        return lambda log_theta: (
            innovations(problem, np.exp(log_theta)) * np.sqrt(weights) * (regime == label)
        )

    return regression._tables(*data_of(problem), THETA, regime, weights), list(
        map(errors_of, range(REGIMES))
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("lengths", [SHORT, SEVERAL_BATCHES], ids=["short", "batched"])
def test_the_table_gives_the_direct_error_at_the_reference(random, settings, lengths, weighted):
    tables, errors = tabled_regimes(random, random_problem(random, settings, lengths), weighted)
    for table, error, log_theta in zip(tables, errors, np.log(THETA), strict=True):
        expected = np.sum(error(log_theta) ** 2)
        assert regression.tabled_error(table, log_theta) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["plain", "memory", "standstill"])
def test_without_the_floor_the_table_gives_the_direct_error_of_any_theta(random, name):
    tables, errors = tabled_regimes(random, random_problem(random, NOISES[name]))
    for log_theta in random.normal(np.log(THETA[0]), 1, (20, 5)):
        expected = [np.sum(error(log_theta) ** 2) for error in errors]
        found = [regression.tabled_error(table, log_theta) for table in tables]
        assert_allclose(found, expected, rtol=1e-9)


def test_with_the_floor_the_table_is_close_near_the_reference(random):
    tables, errors = tabled_regimes(random, random_problem(random, NOISES["everything"], (2000,)))
    for log_theta in random.normal(np.log(THETA), 0.02, (20, REGIMES, 5)):
        for table, error, own in zip(tables, errors, log_theta, strict=True):
            expected = np.sum(error(own) ** 2)
            assert regression.tabled_error(table, own) == pytest.approx(expected, rel=1e-3)


def test_the_table_resolves_a_tiny_error_despite_cancellation(random):
    problem = random_problem(random, lengths=(30_000,))
    episodes, errors = problem.episodes, random.normal(0, 0.01, 30_000)
    episodes.acceleration_mps2[:] = twins.idm(episodes.situation, THETA[0], False) + errors
    table = regression._tables(*data_of(problem), THETA, np.zeros(30_000, int), np.ones(30_000))[0]
    found = regression.tabled_error(table, np.log(THETA[0]))
    assert abs(found - errors @ errors) / 0.01**2 < 0.01  # in units of twice the log-likelihood


def test_the_floor_bites_just_below_the_floor_relative_speed():
    for values, limit in zip(THETA, regression.floor_relative_speed_mps(THETA), strict=True):
        situation = 10.0, limit + np.array([-1e-3, 1e-3]), 20.0
        bites = twins.idm(situation, values, True) != twins.idm(situation, values, False)
        assert_array_equal(bites, [True, False])


def test_the_curvature_is_the_square_of_the_numerical_jacobian(random, settings):
    tables, errors = tabled_regimes(random, random_problem(random, settings))
    curvatures = regression.curvature(tables, THETA)
    for found, error, log_theta in zip(curvatures, errors, np.log(THETA), strict=True):
        jacobian = optimize.approx_fprime(log_theta, error, 1e-7)
        assert_allclose(found, jacobian.T @ jacobian, rtol=1e-4, atol=1e-6 * found.max())


# Theta


def test_the_walk_takes_the_same_steps_as_plain_metropolis(random):
    tables, errors = tabled_regimes(random, random_problem(random, NOISES["memory"], (12,)))
    parameters, start = random_parameters(random), np.log(THETA)
    mean, covariance = parameters.log_theta_mean, parameters.log_theta_covariance
    bounds = np.array([start.min(axis=0) - 0.1, start.max(axis=0) + 0.1])
    steps = random.normal(0, 0.05, (REGIMES, 300, 5))
    exponentials = random.standard_exponential((REGIMES, 300))

    precision = np.linalg.inv(covariance)
    means = np.tile(mean, (REGIMES, 1))
    ends, change = regression.walk(start, tables, means, precision, bounds, steps, exponentials)

    assert (ends != start).all()
    prior = stats.multivariate_normal(mean, covariance)
    for label, error in enumerate(errors):

        def total(log_theta, error=error):
            return np.sum(error(log_theta) ** 2)

        end = twins.walk(start[label], total, prior, bounds, steps[label], exponentials[label])
        assert_allclose(ends[label], end, atol=1e-12)
        assert change[label] == pytest.approx(total(end) - total(start[label]), rel=1e-8)


def draw_theta(random, problem, parameters, regime, reference=THETA):
    squares_at = partial(single_rows.squared_innovations, *data_of(problem), regime)
    squares = squares_at(parameters.theta)
    weights = informative(problem).astype(float)
    return regression.draw_theta(
        random,
        *data_of(problem),
        problem.regime_prior,
        parameters,
        reference,
        regime,
        weights,
        squares,
        squares_at,
    )


def test_the_theta_block_reports_the_error_of_the_theta_it_returns(random):
    problem, parameters = random_problem(random, NOISES["everything"]), random_parameters(random)
    regime, moved = random_regimes(random, problem), []
    for _ in range(60):
        drawn = draw_theta(random, problem, parameters, regime, reference=THETA[::-1])
        squares = innovations(problem, drawn.theta[regime]) ** 2 * informative(problem)
        assert_allclose(drawn.errors, np.bincount(regime, squares), rtol=1e-10)
        assert_array_equal(drawn.counts, np.bincount(regime, informative(problem)))
        assert_array_equal(drawn.theta[~drawn.moved], parameters.theta[~drawn.moved])
        parameters = parameters._replace(theta=drawn.theta)
        moved.extend(drawn.moved)
    assert set(moved) == {False, True}


def test_an_empty_regime_draws_theta_from_its_prior_between_the_bounds(random):
    problem, parameters = random_problem(random), random_parameters(random)
    regime = np.zeros(problem.episodes.rows, int)
    found = np.log([draw_theta(random, problem, parameters, regime).theta[1] for _ in range(1500)])

    prior = stats.multivariate_normal(parameters.log_theta_mean, parameters.log_theta_covariance)
    expected, (lower, upper) = prior.rvs(50_000, random), problem.regime_prior.log_theta_bounds
    expected = expected[((lower < expected) & (expected < upper)).all(axis=1)]
    assert ((lower <= found) & (found <= upper)).all()
    for direction in [*np.eye(5), np.ones(5)]:
        assert stats.ks_2samp(found @ direction, expected @ direction).pvalue > LEAST_P_VALUE


def test_an_empty_regime_stays_between_bounds_that_its_prior_hardly_ever_meets(random):
    lower, upper = THETA[0] * 0.99, THETA[0] * 1.01
    bounds = {"lower": twins.per_parameter(lower), "upper": twins.per_parameter(upper)}
    problem = random_problem(random, theta=bounds)
    parameters = random_parameters(random)._replace(theta=THETA[[0, 0]])
    regime = np.zeros(problem.episodes.rows, int)
    found = np.array([draw_theta(random, problem, parameters, regime).theta for _ in range(20)])
    assert ((lower <= found) & (found <= upper)).all()


# Noise


def test_each_row_is_squared_under_its_own_regime(random, settings):
    problem = random_problem(random, settings, SEVERAL_BATCHES)
    regime, rows = random_regimes(random, problem), informative(problem)
    found = single_rows.squared_innovations(*data_of(problem), regime, THETA)
    assert_allclose(found[rows], innovations(problem, THETA[regime])[rows] ** 2, atol=1e-10)


def test_regime_totals_count_only_rows_with_weight(random):
    squares, regime = random.random(500), random.choice([0, 2], 500)
    weights = random.random(500) * (random.random(500) < 0.7)
    counts, errors = regression.regime_totals(squares, weights, regime, 4)
    assert_array_equal(counts, np.bincount(regime, weights > 0, 4))
    assert_allclose(errors, np.bincount(regime, weights * squares, 4), rtol=1e-12)


def test_gaussian_weights_are_one_on_informative_rows(random):
    problem = random_problem(random, Noise(memory_s=1, standstill_mps=2))
    regime = random_regimes(random, problem)
    weights = regression.draw_weights(
        random, *data_of(problem), random.random(len(regime)), np.ones(2), regime
    )
    assert_array_equal(weights, informative(problem))


def test_student_t_weights_follow_their_gamma_conditional(random):
    problem = random_problem(random, NOISES["everything"], (10_000, 10_000))
    regime, rows, sigma = random_regimes(random, problem), informative(problem), np.array([0.5, 2])
    squares = random.exponential(3, len(regime))
    weights = regression.draw_weights(random, *data_of(problem), squares, sigma, regime)
    rates = (4 + squares / sigma[regime] ** 2) / 2
    assert_distributed((weights * rates)[rows], stats.gamma((4 + 1) / 2))
    assert_array_equal(weights > 0, rows)


@pytest.mark.parametrize(("count", "error"), [(0, 0.0), (1, 0.3), (40, 7.0)])
def test_the_variance_is_inverse_gamma_and_that_of_an_empty_regime_its_prior(random, count, error):
    problem = random_problem(random, variance={"shape": 3, "scale": 0.2})
    sigma = problem.regime_prior.draw_sigma(random, np.full(20_000, count), np.full(20_000, error))
    assert_distributed(sigma**2, stats.invgamma(3 + count / 2, scale=0.2 + error / 2))


# Transitions


def test_transition_counts_match_their_twin(random):
    offsets = twins.offsets_of((1, 300, 1, 1, 45, 2, 1))
    path = random.integers(6, size=offsets[-1])
    expected = twins.count_transitions(path, offsets, 6)
    assert_array_equal(count_transitions(path, offsets, 6), expected)


def test_no_transition_is_counted_across_episodes():
    path, offsets = np.array([0, 0, 1, 2, 2, 0]), twins.offsets_of((2, 1, 3))
    counts = count_transitions(path, offsets, 3)
    assert_array_equal(counts, [[1, 0, 0], [0, 0, 0], [1, 0, 1]])


def test_transitions_and_first_states_add_their_counts_to_the_prior(random):
    prior = {"concentration": 1.0, "stickiness": 2.0, "initial_concentration": 0.7}
    problem = random_problem(random, lengths=(4, 1, 3), transition=prior)
    path = np.array([0, 0, 1, 4, 2, 0, 1, 1])  # states 3 and 5 are empty
    in_use = np.ones(REGIMES, bool)
    draws = [draw_transition(random, problem, path, in_use) for _ in range(3000)]
    matrices, initials = zip(*draws, strict=True)
    rows = 1 / REGIMES + 2 * np.eye(6) + twins.count_transitions(path, problem.episodes.offsets, 6)
    assert_mean(matrices, [stats.dirichlet.mean(row) for row in rows])
    assert_mean(initials, stats.dirichlet.mean(0.7 + np.array([2, 0, 1, 0, 0, 0])))


def test_a_mean_stay_gives_that_stay_with_moves_to_the_neighbours_in_use(random):
    episodes = random_problem(random, lengths=(1,)).episodes
    priors = load_priors("persistent", {"transition": {"mean_stay_s": 12, "weight_s": 1e9}})
    in_use = np.array([True, True, False, True])
    matrix, initial = draw_transition(
        random, problem_of(episodes, priors, 4, 1), np.zeros(1, int), in_use
    )
    leaving = 1 - np.exp(-0.2 / 12)
    assert_allclose(matrix[0, 1:], np.array([1, 0, 0.15]) / 1.15 * leaving, rtol=0.01)
    assert_allclose(matrix[1], [leaving / 2, 1 - leaving, 0, leaving / 2], rtol=0.01)
    assert initial[2] == 0


@pytest.mark.parametrize("concentration", [[0.05, 0.3, 1.0], [2.0, 5.0, 1000.0]], ids=str)
def test_dirichlet_draws_have_the_right_mean_covariance_and_logarithm(random, concentration):
    draws = conjugate.draw_dirichlet(random, np.tile(concentration, (40_000, 1)))
    offsets = draws - stats.dirichlet.mean(concentration)
    assert_mean(offsets, 0)
    assert_mean(offsets[:, :, None] * offsets[:, None], stats.dirichlet.cov(concentration))
    assert_mean(np.log(draws), special.digamma(concentration) - special.digamma(sum(concentration)))


def test_tiny_dirichlet_concentrations_pick_one_cell_in_proportion(random):
    draws = conjugate.draw_dirichlet(random, np.tile([1e-9, 3e-9], (10_000, 1)))
    assert_allclose(draws.max(axis=1), 1)
    assert_mean(draws, [0.25, 0.75])


# Means and covariances


def assert_normal_inverse_wishart(means, covariances, points, kappa, nu, scale):
    """The draws have the moments of the textbook posterior, given (point, axis) `points`."""
    count, size = points.shape
    average = points.sum(axis=0) / max(count, 1)
    scales = scale * np.eye(size) + (points - average).T @ (points - average)
    scales += kappa * count / (kappa + count) * np.outer(average, average)
    covariance = stats.invwishart(nu + count, scales)
    offsets = means - count * average / (kappa + count)

    assert_mean(covariances, covariance.mean())
    assert_mean(np.linalg.inv(covariances), (nu + count) * np.linalg.inv(scales))
    assert_mean(offsets, 0)
    assert_mean(offsets[:, :, None] * offsets[:, None], covariance.mean() / (kappa + count))
    distances = np.einsum("ni,nij,nj->n", offsets, np.linalg.inv(covariances), offsets)
    assert_distributed((kappa + count) * distances, stats.chi2(size))


@pytest.mark.parametrize("count", [0, 1, 25])
@pytest.mark.parametrize("size", [3, 5])
def test_normal_inverse_wishart_draws_have_the_textbook_moments(random, size, count):
    points = 2 + random.normal(size=(count, size)) @ random.normal(size=(size, size))
    padded = np.column_stack([np.ones(count), points])
    moments = np.tile(padded.T @ padded, (20_000, 1, 1))
    draws = conjugate.draw_normal_inverse_wishart(random, moments, 0.7, 15.0, 0.4)
    assert_normal_inverse_wishart(*draws, points, 0.7, 15.0, 0.4)


def test_scenarios_are_drawn_in_standard_units_and_an_empty_one_from_its_prior(random):
    prior = {"kappa": 0.5, "nu": 14.0, "scale": 3.0}
    problem = random_problem(random, lengths=(9, 3), scenarios=prior)
    scenario = np.array([0, 0, 2] * 4)
    draws = [draw_scenarios(random, problem, scenario) for _ in range(3000)]
    means, covariances = map(np.array, zip(*draws, strict=True))
    means, covariances = (means - CENTRE) / SPREAD, covariances / np.outer(SPREAD, SPREAD)
    points = (problem.episodes.situation.T - CENTRE) / SPREAD
    for label in range(SCENARIOS):
        own = points[scenario == label]
        assert_normal_inverse_wishart(means[:, label], covariances[:, label], own, **prior)


def test_the_hierarchy_is_drawn_around_the_logarithm_of_the_prior_mean(random):
    chosen = {"kappa": 0.5, "nu": 14.0, "scale": 0.3}
    prior = Exchangeable(load_priors("paper", {"theta": chosen}), REGIMES)
    draws = [prior.draw_hierarchy(random, THETA) for _ in range(3000)]
    means, covariances = map(np.array, zip(*draws, strict=True))
    centre = np.log(prior.priors.theta.mean.array())
    assert_normal_inverse_wishart(means - centre, covariances, np.log(THETA) - centre, **chosen)


def test_a_fixed_prior_ignores_the_regimes(random):
    mean, covariance = Exchangeable(load_priors("paper-fixed"), REGIMES).draw_hierarchy(
        random, THETA
    )
    assert_allclose(np.exp(mean), [33, 2, 1.6, 1.5, 1.67])
    assert_allclose(covariance, 0.1**2 * np.eye(5))
