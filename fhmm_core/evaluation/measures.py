"""Every figure of one driver, episode by episode."""

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import Episodes
from fhmm_core.evaluation.baselines import Baseline, Ridge
from fhmm_core.evaluation.one_step import scored_rows
from fhmm_core.rollout import scores
from fhmm_core.rollout.engine import forecast_windows, recorded_trials, roll_out, whole_episodes
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.errors import InputError, warn

LEAST_ROWS = 4  # two jerks
FORECAST_RUNS = 100
_BATCH_CELLS = 4_000_000  # rows times runs
_LEAST_ROUGHNESS_MPS = 1e-6  # a recording at constant speed has no ratio


def scorable(episodes: Episodes) -> Episodes:
    long_enough = np.flatnonzero(episodes.lengths >= LEAST_ROWS)
    too_short = f"under {LEAST_ROWS} rows of {episodes.step_s:g} s"
    if not len(long_enough):
        raise InputError(f"Every episode has {too_short}; scoring needs longer ones.")
    if left_out := len(episodes.ids) - len(long_enough):
        warn(
            f"{left_out:,} of {len(episodes.ids):,} episodes have {too_short}, and are not scored."
        )
    return episodes.select(long_enough)


def measure(driver: Baseline, episodes: Episodes, runs: int, seed: int) -> pd.DataFrame:
    """A row an episode. A figure that an episode cannot give is NaN."""
    tables = []
    for batch in episodes.batches(_BATCH_CELLS // max(runs, FORECAST_RUNS)):
        columns = {
            "log_score": scored_means(driver.log_scores(batch), batch),
            **_forecast_figures(driver, batch, seed),
            **replay_figures(driver, batch, runs, seed),
        }
        tables.append(pd.DataFrame(columns, index=pd.Index(batch.ids, name="episode_id")))
    return pd.concat(tables)


def scored_means(log_scores: Floats, episodes: Episodes) -> Floats:
    rows = np.flatnonzero(scored_rows(episodes))
    return _means_by_episode(log_scores[rows], rows, episodes)


def replay_figures(driver: Baseline, episodes: Episodes, runs: int, seed: int) -> dict[str, Floats]:
    trials, offsets, recorded_m = whole_episodes(episodes), episodes.offsets, episodes.gap_m
    if driver.weighers:
        trials = trials._replace(draw_weights=driver.weighers[0](episodes, offsets[:-1]))
    speed_mps, gap_m, *_ = roll_out(driver.behaviours, trials, trials.streams(seed, runs))
    figures = {
        "gap_rmse_m": np.sqrt(scores.episode_means((gap_m.mean(1) - recorded_m) ** 2, offsets)),
        "gap_crps_m": scores.episode_means(scores.crps(gap_m, recorded_m), offsets),
        "gap_coverage_90": scores.episode_means(scores.covered(gap_m, recorded_m), offsets),
        "collision_share": scores.collision_shares(gap_m, offsets),
    }
    for order, name in enumerate(("acceleration_ratio", "jerk_ratio"), 1):
        recorded = scores.roughness(episodes.speed_mps, offsets, order)
        recorded[recorded < _LEAST_ROUGHNESS_MPS] = np.nan
        figures[name] = scores.roughness(speed_mps, offsets, order) / recorded
    return figures


def _forecast_figures(driver: Baseline, episodes: Episodes, seed: int) -> dict[str, Floats]:
    first, lengths = forecast_windows(episodes)
    trials = recorded_trials(episodes, first, lengths, driver.model)[0]
    if driver.weighers:
        trials = trials._replace(draw_weights=driver.weighers[1](episodes, first))
    ends = trials.offsets[1:] - 1
    gap_m = roll_out(driver.behaviours, trials, trials.streams(seed, FORECAST_RUNS)).gap_m[ends]
    return _scored_forecasts(gap_m, episodes)


def measure_ridge(ridge: Ridge, episodes: Episodes) -> pd.DataFrame:
    """A row an episode. A regression cannot drive, so it has only the figures of forecasts."""
    gap_m = ridge.gaps_m(episodes, forecast_windows(episodes)[0], FORECAST_RUNS)
    return pd.DataFrame(_scored_forecasts(gap_m, episodes), pd.Index(episodes.ids))


def _scored_forecasts(gap_m: Floats, episodes: Episodes) -> dict[str, Floats]:
    first, lengths = forecast_windows(episodes)
    recorded_m = episodes.gap_m[first + lengths - 1]
    return {
        "forecast_crps_m": _means_by_episode(scores.crps(gap_m, recorded_m), first, episodes),
        "forecast_coverage_90": _means_by_episode(
            scores.covered(gap_m, recorded_m), first, episodes
        ),
    }


def _means_by_episode(values: Floats, rows: Integers, episodes: Episodes) -> Floats:
    episode = np.searchsorted(episodes.offsets, rows, side="right") - 1
    means = pd.Series(values).groupby(episode).mean()
    return np.asarray(means.reindex(range(len(episodes.ids))), float)
