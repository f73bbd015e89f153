import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fhmm_idm
from fhmm_core.data.loading import load_episodes
from fhmm_core.evaluation.regime_quality import explained_share, kappa, regime_figures
from fhmm_core.evaluation.splits import two_folds
from fhmm_idm.report.regime_text import doubts


def test_kappa_of_a_table_worked_by_hand():
    first, second = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [20, 5, 10, 15], axis=1)
    assert kappa(first, second) == pytest.approx((0.7 - 0.5) / (1 - 0.5))
    assert kappa(first, 1 - second) == pytest.approx(-0.4)
    assert kappa(first, 2 - second, renumber=True) == pytest.approx(0.4)
    assert np.isnan(kappa(0 * first, 0 * first))


def test_the_explained_share_is_that_of_an_analysis_of_variance():
    random = np.random.default_rng(0)
    labels = random.choice([0, 1, 3], 90)
    values = labels + random.normal(size=90)
    ratio = stats.f_oneway(*(values[labels == label] for label in (0, 1, 3))).statistic * 2 / 87
    assert explained_share(values, labels) == pytest.approx(ratio / (1 + ratio))


def test_switches_are_counted_within_episodes_and_match_the_known_stay(truth, episodes):
    figures = regime_figures(truth, load_episodes(episodes, 0.2), [truth, truth], 0)
    each_second = episodes[episodes.time_s.between(3, 58) & (episodes.time_s % 1 == 0)]
    changes = each_second.groupby("episode_id").true_regime.diff().dropna()
    assert figures["hindsight_switches"] == pytest.approx(60 * (changes != 0).mean(), rel=0.15)
    assert (figures["regimes_in_use"], figures["kappa_between_fits"]) == (3, 1)


def test_regimes_that_own_the_noise_are_doubted(truth, model, episodes):
    rows = load_episodes(episodes, 0.2)
    of_rows, of_averages = (pd.Series(regime_figures(m, rows, [], 0)) for m in (truth, model))
    assert of_rows.kappa_under_noise < 0.5 < 0.9 < of_averages.kappa_under_noise
    assert "A sensor's noise changes them." in doubts(of_rows)
    assert "A sensor's noise changes them." not in doubts(of_averages)


@pytest.mark.parametrize("seed", range(3))
def test_no_driver_is_on_both_sides_of_a_split(episodes, seed):
    driver_of = {name: f"person {n % 5}" for n, name in enumerate(episodes.episode_id.unique())}
    table = fhmm_idm.convert(episodes.assign(driver_id=episodes.episode_id.map(driver_of))).episodes
    first, second = two_folds(load_episodes(table, 0.2), seed)[0]
    assert len(first.ids) + len(second.ids) == len(driver_of)
    assert {driver_of[name] for name in first.ids}.isdisjoint(map(driver_of.get, second.ids))
