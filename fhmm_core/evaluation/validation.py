"""How well a model predicts and drives on episodes that it has not seen, beside baselines."""

from collections import defaultdict

import pandas as pd

from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import Data, load_episodes
from fhmm_core.evaluation.baselines import baselines, of_model
from fhmm_core.evaluation.measures import measure, scorable, two_folds
from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.model.scenarios import NOTABLE_OUTSIDE_SHARE, outside_share
from fhmm_core.rollout.engine import require_runs
from fhmm_core.support.compiled import worker_count
from fhmm_core.support.errors import require_seed, warn
from fhmm_core.support.files import StrPath
from fhmm_core.support.progress import Progress, silent

MODEL = "this model"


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
    """A row of figures for the model and for each baseline; docs/validation.md defines them.

    The baselines are fitted on `training`. Without it they are fitted on one half of the episodes
    of `data` and scored on the other, both ways round.
    """
    require_runs(runs)
    require_seed(seed)
    model, threads = load_model(model), worker_count(workers)
    episodes = load_episodes(data, model.step_s)
    if (share := outside_share(model, episodes.situation)) > NOTABLE_OUTSIDE_SHARE:
        warn(f"{share:.0%} of these rows lie outside the model's calibrated range.")
    return compare(model, episodes, training, runs, seed, threads, progress)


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
    if training is not None:
        folds = [(scorable(load_episodes(training, model.step_s)), episodes)]
        _warn_if_seen(episodes, tuple(folds[0][0].fingerprints()), "The baselines are")
    elif len(episodes.ids) > 1:
        folds = two_folds(episodes, seed)
    else:
        folds = []
        warn("One episode cannot be split, so there are no baselines; give --training data.")

    figures = defaultdict(list, {MODEL: [measure(of_model(model), episodes, runs, seed)]})
    for done, (fitted_on, scored_on) in enumerate(folds):
        progress("Fitting baselines", done, len(folds))
        for name, driver in baselines(model, fitted_on, seed, threads, one_regime).items():
            figures[name].append(measure(driver, scored_on, runs, seed))
        progress("Fitting baselines", done + 1, len(folds))

    by_episode = {name: pd.concat(parts) for name, parts in figures.items()}
    table = pd.DataFrame({name: rows.mean() for name, rows in by_episode.items()}).T
    table["gap_crps_difference_se_m"] = [
        (rows.gap_crps_m - by_episode[MODEL].gap_crps_m).sem() if name != MODEL else float("nan")
        for name, rows in by_episode.items()
    ]
    return table.rename_axis("driver")


def _warn_if_seen(episodes: Episodes, known: tuple[str, ...], who: str) -> None:
    fingerprints = set(known)
    if seen := sum(fingerprint in fingerprints for fingerprint in episodes.fingerprints()):
        warn(
            f"{who} trained on {seen:,} of these {len(episodes.ids):,} episodes, so the figures "
            "flatter; validate on episodes that were held out."
        )
