"""The density of a window, against a plain follower and SciPy's multivariate t."""

import numpy as np
import pytest
from scipy import stats

import twins
from fhmm_core.data.loading import load_episodes
from fhmm_core.model.observations import windows
from fhmm_core.model.presets import PRESETS

OBSERVATION = windows.Windows(PRESETS["trajectory"].priors.noise, twins.STEP_S)


@pytest.mark.parametrize("kept_windows", [0, 10**6])
def test_each_rows_density_is_that_of_the_window_that_ends_at_it(
    monkeypatch, truth, episodes, kept_windows
):
    monkeypatch.setattr(windows, "_KEPT_WINDOWS", kept_windows)
    recorded = load_episodes(episodes, twins.STEP_S)
    parameters = truth.mean._replace(sigma=np.full(3, 0.05), window=np.array([0.6, 1.5, -0.3]))
    found = OBSERVATION.regime_log_density(OBSERVATION.explained(recorded), parameters)
    assert not found[:, recorded.offsets[:-1]].any()

    leader_mps = recorded.speed_mps - recorded.relative_speed_mps
    moving = np.flatnonzero((recorded.row_in_episode > 0) & (leader_mps > 1))
    for last in np.random.default_rng(0).choice(moving, 100):
        first = last - min(recorded.row_in_episode[last], 40)
        start = recorded.speed_mps[first], recorded.gap_m[first], recorded.acceleration_mps2[first]
        driven = twins.window_end(start, leader_mps[first : last + 1], parameters.theta, 1, 0.6)
        errors = (recorded.situation[::2, last] - driven) / twins.window_scales(
            start[1], (last - first) / 40
        )
        shape = [[0.4**2, -0.3 * 0.4 * 1.5], [-0.3 * 0.4 * 1.5, 1.5**2]]
        expected = (
            stats.multivariate_t(shape=shape, df=4).logpdf(errors) / 2
        )  # they overlap by half
        np.testing.assert_allclose(found[:, last], expected, rtol=1e-7, atol=1e-9)


def test_the_samplers_windows_reach_the_end_of_every_episode():
    lengths = [76, 5, 41]  # 15 s, under a quarter of a window, and 8 s
    observed = OBSERVATION.observed(twins.episodes_of(lengths, np.ones((3, 122)), np.zeros(122)))
    assert observed.first.tolist() == [0, 0, 15, 35, 81, 81]
    assert observed.last.tolist() == [15, 35, 55, 75, 101, 121]
    assert (observed.lengths.tolist(), observed.step_s) == ([4, 2], 4)
