"""Inference in the hidden Markov model, against all paths added up and against hmmlearn."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from hmmlearn.base import BaseHMM
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import twins
from fhmm_core.inference import hmm
from fhmm_core.model.parameters import marginals

SIZES = [(1, 1), (3, 1), (1, 2), (2, 3)]  # each one compiles a filter of its own


class Case(NamedTuple):
    initial: np.ndarray
    transition: np.ndarray
    regime_log_density: np.ndarray
    scenario_log_density: np.ndarray
    offsets: np.ndarray

    @property
    def log_density(self):
        return twins.pair_log_density(self.regime_log_density, self.scenario_log_density)

    def episodes(self):
        return np.split(self.log_density, self.offsets[1:-1])

    def emissions(self):
        return hmm.scale_emissions(self.regime_log_density.copy(), self.scenario_log_density.copy())

    def filtered(self):
        return hmm.run_filter(self.initial, self.transition, self.emissions(), self.offsets)

    def smoothed(self):
        return hmm.smooth(self.filtered(), self.transition, self.offsets)

    def best_path(self):
        return hmm.most_likely_path(self.initial, self.transition, self.emissions(), self.offsets)

    def sampled_path(self):
        uniforms = np.random.default_rng(7).random(self.offsets[-1])
        return hmm.sample_path(self.filtered(), self.transition, self.offsets, uniforms)

    def repeated(self, times):
        return self._replace(
            regime_log_density=np.tile(self.regime_log_density, times),
            scenario_log_density=np.tile(self.scenario_log_density, times),
            offsets=twins.offsets_of(np.tile(np.diff(self.offsets), times)),
        )

    def enumerated(self, log_density):
        return twins.enumerate_paths(self.initial, self.transition, log_density)

    def last_state(self, log_density):
        return twins.state_probabilities(self.initial, self.transition, log_density)[-1]


def random_case(size, lengths, seed=0, contrast=1.0, stickiness=1.0):
    random, (regimes, scenarios) = np.random.default_rng(seed), size
    states, rows = regimes * scenarios, sum(lengths)
    return Case(
        random.dirichlet(np.ones(states)),
        np.array([random.dirichlet(row) for row in 1 + stickiness * np.eye(states)]),
        random.normal(-2, contrast, (regimes, rows)),
        random.normal(-5, contrast, (scenarios, rows)),
        twins.offsets_of(lengths),
    )


def one_way_case():
    """Paths start in state 0, and can only stay or move to the next state."""
    transition = (np.eye(6) + np.eye(6, k=1)) / 2
    transition[-1, -1] = 1
    return random_case((2, 3), (5, 1, 3))._replace(initial=np.eye(6)[0], transition=transition)


SMALL_CASES = {
    **{f"{size[0]}x{size[1]}": random_case(size, (1, 4, 2, 1, 3, 1)) for size in SIZES},
    "5x5": random_case((5, 5), (2, 1, 3)),
    "one row": random_case((2, 3), (1,)),
    "zero transitions": one_way_case(),
}


@pytest.fixture(params=SMALL_CASES)
def small(request):
    return SMALL_CASES[request.param]


def beginnings(case):
    """For each row, the log densities of its episode up to and including it."""
    return [episode[: row + 1] for episode in case.episodes() for row in range(len(episode))]


def test_the_filter_matches_all_paths_up_to_each_row(small):
    expected = [small.last_state(rows) for rows in beginnings(small)]
    assert_allclose(small.filtered().probabilities, expected, atol=1e-12)


def test_row_log_likelihoods_add_up_to_that_of_all_paths_so_far(small):
    expected = [small.enumerated(rows)[2] for rows in beginnings(small)]
    episodes = np.split(small.filtered().log_likelihood, small.offsets[1:-1])
    assert_allclose(np.concatenate([rows.cumsum() for rows in episodes]), expected, rtol=1e-12)


def test_the_smoother_matches_all_paths_through_the_episode(small):
    expected = [
        twins.state_probabilities(small.initial, small.transition, episode)
        for episode in small.episodes()
    ]
    assert_allclose(small.smoothed(), np.concatenate(expected), atol=1e-12)


def test_viterbi_finds_the_most_probable_of_all_paths(small):
    enumerated = map(small.enumerated, small.episodes())
    expected = [paths[probabilities.argmax()] for paths, probabilities, _ in enumerated]
    assert_array_equal(small.best_path(), np.concatenate(expected))


@pytest.mark.parametrize("steps", [0, 1, 3])
@pytest.mark.parametrize("size", SIZES, ids=str)
def test_prediction_matches_all_paths_through_rows_without_evidence(size, steps):
    case = random_case(size, (3, 1))
    unseen = np.zeros((steps, len(case.initial)))
    expected = [case.last_state(np.vstack([rows, unseen])) for rows in beginnings(case)]
    predicted = hmm.predict_ahead(case.filtered().probabilities, case.transition, steps)
    assert_allclose(predicted, expected, atol=1e-12)


def test_marginals_read_a_state_as_regime_then_scenario():
    regime, scenario = marginals(np.eye(6), regimes=2)
    assert_array_equal(regime, np.eye(2)[[0, 0, 0, 1, 1, 1]])
    assert_array_equal(scenario, np.eye(3)[[0, 1, 2, 0, 1, 2]])


def path_p_value(case, episode, sampled):
    """Chi-square on the frequencies of whole paths, with the rarest ones pooled."""
    paths, probabilities, _ = case.enumerated(episode)
    numbers = np.ravel_multi_index(sampled.T, [len(case.initial)] * len(episode))
    order = np.argsort(probabilities)
    observed = np.bincount(numbers, minlength=len(paths))[order]
    expected = len(sampled) * probabilities[order]
    if observed[expected == 0].any():
        return 0.0
    pooled = max(np.searchsorted(expected, 10), np.searchsorted(expected.cumsum(), 10) + 1)
    cells = [0, *range(pooled, len(paths))]
    if len(cells) == 1:
        return 1.0
    return stats.chisquare(*(np.add.reduceat(c, cells) for c in (observed, expected))).pvalue


def test_whole_paths_are_sampled_as_often_as_their_posterior_says(small):
    draws = 30_000
    sampled = small.repeated(draws).sampled_path().reshape(draws, -1)
    by_episode = np.split(sampled, small.offsets[1:-1], axis=1)
    for episode, paths in zip(small.episodes(), by_episode, strict=True):
        assert path_p_value(small, episode, paths) > 1e-5


def test_states_drawn_one_by_one_from_smoothed_marginals_fail_the_same_check():
    case = random_case((2, 3), (3,))
    marginals = np.tile(case.smoothed(), (30_000, 1, 1))
    sampled = twins.draw_categories(np.random.default_rng(0), marginals)
    assert path_p_value(case, case.log_density, sampled) < 1e-20


class GivenDensities(BaseHMM):
    """An hmmlearn model whose observations are the log densities themselves."""

    def _compute_log_likelihood(self, log_density):
        return log_density


@pytest.fixture(scope="module")
def large():
    lengths = [1, 8000, *np.random.default_rng(3).integers(2, 600, 70), 1]
    case = random_case((5, 5), lengths, contrast=2.0, stickiness=100.0)
    oracle = GivenDensities(n_components=25)
    oracle.startprob_, oracle.transmat_ = case.initial, case.transition
    return case, oracle, *oracle.score_samples(case.log_density, lengths)


def test_a_large_case_has_the_likelihood_and_smoothed_states_of_hmmlearn(large):
    case, _, log_likelihood, smoothed = large
    assert_allclose(case.filtered().log_likelihood.sum(), log_likelihood, rtol=1e-11)
    assert_allclose(case.smoothed(), smoothed, atol=1e-8)


def test_a_large_case_has_the_viterbi_path_of_hmmlearn(large):
    case, oracle, _, _ = large
    assert_array_equal(case.best_path(), oracle.predict(case.log_density, np.diff(case.offsets)))


def test_a_large_sampled_path_is_as_probable_as_hmmlearn_expects(large):
    case, _, _, smoothed = large
    surprise = smoothed[np.arange(len(smoothed)), case.sampled_path()] - (smoothed**2).sum(axis=1)
    blocks = surprise[: len(surprise) // 100 * 100].reshape(100, -1).mean(axis=1)
    assert abs(twins.standard_scores(blocks)) < 4.5


def assert_well_formed(case):
    assert np.isfinite(case.filtered().log_likelihood).all()
    for probabilities in (case.filtered().probabilities, case.smoothed()):
        assert (probabilities >= 0).all()
        assert_allclose(probabilities.sum(axis=1), 1, rtol=1e-9)
    for path in (case.best_path(), case.sampled_path()):
        assert set(path) <= set(range(len(case.initial)))


@pytest.mark.parametrize("contrast", [1e2, 1e6, 1e300])
@pytest.mark.parametrize("shift", [0, 1])
def test_extreme_evidence_for_forbidden_transitions_stays_finite(contrast, shift):
    case = random_case((2, 3), (2000, 1, 50), contrast=contrast)
    forced = np.roll(np.eye(6), shift, axis=1)
    assert_well_formed(case._replace(initial=np.eye(6)[0], transition=forced))


def test_overwhelming_evidence_decides_every_state():
    case = random_case((2, 3), (500, 1, 50), contrast=1e8)
    expected = case.log_density.argmax(axis=1)
    assert_array_equal(case.best_path(), expected)
    assert_array_equal(case.sampled_path(), expected)
    assert_allclose(case.smoothed(), np.eye(6)[expected], atol=1e-12)


def test_a_regime_of_zero_density_is_never_visited():
    case = random_case((2, 3), (300, 1))
    case.regime_log_density[0] = -np.inf
    assert_well_formed(case)
    assert case.sampled_path().min() == 3


@pytest.mark.parametrize("uniform", [0.0, np.nextafter(1.0, 0.0)])
def test_uniforms_at_the_ends_of_their_range_give_real_states(uniform):
    case = random_case((2, 3), (200, 1, 50))
    uniforms = np.full(case.offsets[-1], uniform)
    path = hmm.sample_path(case.filtered(), case.transition, case.offsets, uniforms)
    assert set(path) <= set(range(6))


quickly = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def cases(contrasts):
    return st.builds(
        random_case,
        st.sampled_from(SIZES),
        st.lists(st.integers(1, 30), min_size=1, max_size=5),
        seed=st.integers(0, 2**32),
        contrast=contrasts,
        stickiness=st.floats(0, 1000),
    )


@quickly
@given(cases(st.floats(0, 1e4)))
def test_any_case_gives_distributions_and_real_states(case):
    assert_well_formed(case)


@quickly
@given(cases(st.floats(0, 50)))
def test_an_episode_is_unaffected_by_its_neighbours(case):
    smoothed, log_likelihood = case.smoothed(), case.filtered().log_likelihood
    for start, stop in pairwise(case.offsets):
        alone = case._replace(
            regime_log_density=case.regime_log_density[:, start:stop],
            scenario_log_density=case.scenario_log_density[:, start:stop],
            offsets=twins.offsets_of([stop - start]),
        )
        assert_allclose(alone.smoothed(), smoothed[start:stop], atol=1e-12)
        assert_allclose(alone.filtered().log_likelihood, log_likelihood[start:stop], atol=1e-10)


@quickly
@given(cases(st.floats(0, 50)), st.floats(-1e5, 1e5))
def test_a_constant_in_the_log_density_moves_only_the_likelihood(case, constant):
    shifted = case._replace(regime_log_density=case.regime_log_density + constant)
    assert_allclose(shifted.smoothed(), case.smoothed(), atol=1e-8)
    change = shifted.filtered().log_likelihood - case.filtered().log_likelihood
    assert_allclose(change, constant, atol=1e-8)


@quickly
@given(cases(st.floats(0, 50)))
def test_renaming_the_regimes_only_renames_the_answer(case):
    order = np.arange(len(case.initial)).reshape(len(case.regime_log_density), -1)[::-1].ravel()
    renamed = case._replace(
        initial=case.initial[order],
        transition=case.transition[np.ix_(order, order)],
        regime_log_density=case.regime_log_density[::-1],
    )
    assert_allclose(renamed.smoothed(), case.smoothed()[:, order], atol=1e-10)
