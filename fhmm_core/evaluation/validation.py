"""How well a model predicts and drives on episodes that it has not seen, beside baselines."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import Data, load_episodes
from fhmm_core.data.platoons import LEAST_CARS, LEAST_S
from fhmm_core.evaluation import platoon_measures
from fhmm_core.evaluation.baselines import Baseline, baselines, fit_ridge, of_model
from fhmm_core.evaluation.measures import measure, measure_ridge, scorable
from fhmm_core.evaluation.regime_quality import fit_alike, regime_figures
from fhmm_core.evaluation.splits import halves_of_drivers, two_folds
from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.model.scenarios import NOTABLE_OUTSIDE_SHARE, outside_share
from fhmm_core.rollout.engine import require_runs
from fhmm_core.rollout.traffic import recorded_platoons
from fhmm_core.support.errors import Progress, require_seed, silent, warn
from fhmm_core.support.files import StrPath
from fhmm_core.support.workers import worker_count

MODEL, RIDGE = "this model", "ridge regression"
UNCHECKED = (
    f"The traffic is unchecked: these recordings hold no platoon, in which {LEAST_CARS} cars "
    f"follow each other for {LEAST_S:g} s. Drivers who follow one leader well can still make the "
    "wrong waves."
)
_BASELINE_ROWS = 100_000


def validate(
    model: Model | StrPath,
    data: Data,
    *,
    training: Data | None = None,
    runs: int = 40,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Score a model on recordings that it has not seen, beside baselines, and test its regimes.

    Where the recordings hold platoons, the traffic that the drivers make is judged too.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
        training: The recordings to fit the baselines on. Without them, they are fitted on one half
            of `data` and scored on the other, both ways round.
        runs: The number of replays of each episode.
        seed: The same seed gives the same result.
        workers: How many cores to use; by default all.
        progress: A function that is told the stage, the steps done and their total.

    Returns:
        A row for the model and for each baseline, with `log_score`, `forecast_crps_m`,
        `forecast_coverage_90`, `gap_rmse_m`, `gap_crps_m`, `gap_crps_difference_se_m`,
        `gap_coverage_90`, `collision_share`, `acceleration_ratio` and `jerk_ratio`. The model's row
        also has `switches_per_minute`, `hindsight_switches`, `regimes_in_use`, `gap_explained`,
        `jerk_explained`, `kappa_under_noise` and `kappa_between_fits`. With platoons, a row has
        `platoon_error`, and figures such as `platoon_speed_mps` beside `recorded_speed_mps`.
        Without, those are NaN, and `ring_speed_mps`, `ring_oscillation_share` and
        `ring_standing_share` describe a standard ring. The manual's page on validation defines
        them all.
    """
    require_runs(runs)
    require_seed(seed)
    model, threads = load_model(model), worker_count(workers)
    episodes = load_episodes(data, model.step_s)
    if (share := outside_share(model, episodes.situation)) > NOTABLE_OUTSIDE_SHARE:
        warn(f"{share:.0%} of these rows lie outside the model's calibrated range.")
    table = compare(model, episodes, training, runs, seed, threads, progress)
    if table.platoon_error.isna().all():
        warn(UNCHECKED)
    return table


def compare(
    model: Model,
    data: Data,
    training: Data | None,
    runs: int,
    seed: int,
    threads: int,
    progress: Progress,
    one_regime: bool = True,
) -> pd.DataFrame:
    """The one-regime baseline takes most of the time, since it is tuned."""
    episodes = scorable(load_episodes(data, model.step_s))
    _warn_if_seen(episodes, model.training.episode_fingerprints, "The model was")
    known = episodes
    if training is not None:
        known = scorable(load_episodes(training, model.step_s))
        _warn_if_seen(episodes, tuple(known.fingerprints()), "The baselines are")
    folds = [(known, episodes)]
    if training is None:
        folds = two_folds(episodes, seed) if len(episodes.ids) > 1 else []
    if not folds:
        warn("One episode cannot be split, so there are no baselines; give --training data.")

    parts = [scored_on for _, scored_on in folds] or [episodes]
    drivers = defaultdict(list, {MODEL: [of_model(model)] * len(parts)})  # one for each part
    figures = defaultdict(list, {MODEL: [measure(drivers[MODEL][0], p, runs, seed) for p in parts]})
    for done, (fitted_on, scored_on) in enumerate(folds):
        progress("Fitting baselines", done, len(folds))
        part = fitted_on.at_most(_BASELINE_ROWS, np.random.default_rng(seed))
        if ridge := fit_ridge(part):
            figures[RIDGE].append(measure_ridge(ridge, scored_on))
        for name, driver in baselines(model, part, seed, threads, one_regime).items():
            drivers[name].append(driver)
            figures[name].append(measure(driver, scored_on, runs, seed))
        progress("Fitting baselines", done + 1, len(folds))

    by_episode = {name: pd.concat(parts) for name, parts in figures.items()}
    table = pd.DataFrame([rows.mean() for rows in by_episode.values()], list(by_episode))
    table["gap_crps_difference_se_m"] = pd.Series(
        {
            name: (rows.gap_crps_m - by_episode[MODEL].gap_crps_m).sem()
            for name, rows in by_episode.items()
            if name not in (MODEL, RIDGE)
        },
        dtype=float,
    )

    half_fits: list[Model] = []
    halves = halves_of_drivers(known, seed) if len(known.ids) > 1 else []
    for half, _ in halves if model.regimes > 1 else []:
        progress("Fitting halves", len(half_fits), 2)
        half_fits.append(fit_alike(model, half, seed))
        progress("Fitting halves", len(half_fits), 2)
    of_regimes = pd.DataFrame(regime_figures(model, episodes, half_fits, seed), [MODEL])
    return table.join(of_regimes).join(_of_the_traffic(drivers, parts, seed)).rename_axis("driver")


def _of_the_traffic(
    drivers: Mapping[str, list[Baseline]], parts: list[Episodes], seed: int
) -> pd.DataFrame:
    platoons = [recorded_platoons(part, platoon_measures.MOST_ROWS, seed) for part in parts]
    rows = {}
    for name, fitted in drivers.items():
        if trials := [(d, each) for d, own in zip(fitted, platoons, strict=True) for each in own]:
            rows[name] = platoon_measures.platoon_figures(trials, seed)
        else:
            rows[name] = platoon_measures.ring_figures(fitted, parts[0].step_s, seed)
    return pd.DataFrame.from_dict(rows, "index").reindex(columns=platoon_measures.COLUMNS)


def _warn_if_seen(episodes: Episodes, known: tuple[str, ...], who: str) -> None:
    fingerprints = set(known)
    if seen := sum(fingerprint in fingerprints for fingerprint in episodes.fingerprints()):
        warn(
            f"{who} trained on {seen:,} of these {len(episodes.ids):,} episodes, so the figures "
            "flatter; validate on episodes that were held out."
        )
