"""The regime and scenario of recorded rows, under the model's posterior mean.

Every function resamples the data to the model's step and returns a row for each step, with its
`episode_id`, `time_s`, `regime` and `scenario`. Those that work in probabilities give the most
probable labels, then `p_regime_1`, ... and `p_scenario_1`, .... The last column is `following`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.data.episode_table.resampling import resample
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import Data, load_episodes, load_table
from fhmm_core.inference import hmm
from fhmm_core.inference.emissions import model_emissions
from fhmm_core.inference.kinematics.estimator import estimate_episodes, estimate_table
from fhmm_core.model.file import load_model
from fhmm_core.model.names import regime_names, scenario_names
from fhmm_core.model.parameters import marginals
from fhmm_core.model.reach import in_reach, reach_table
from fhmm_core.model.records import Model, observation_of
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, require_whole
from fhmm_core.support.files import StrPath

MAX_STEPS_AHEAD = 1_000_000
_BATCH_ROWS = 100_000

Columns = dict[str, Any]


def filter_states(model: Model | StrPath, data: Data) -> pd.DataFrame:
    """Estimate the regime and scenario from the past alone, as a live system would.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.

    Returns:
        A row for each model step, with `episode_id`, `time_s`, `regime` and `scenario`, which count
        from 1, and the probabilities `p_regime_1`, ... and `p_scenario_1`, ....
    """
    return predict_states(model, data, 0)


def predict_states(model: Model | StrPath, data: Data, steps: int) -> pd.DataFrame:
    """Predict the regime and scenario some steps ahead, given the episode up to each row.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
        steps: How many model steps to look ahead.

    Returns:
        A row for each model step, with `episode_id`, `time_s`, `regime` and `scenario`, which count
        from 1, and the probabilities `p_regime_1`, ... and `p_scenario_1`, ....
    """
    require_whole("steps", steps, 0, MAX_STEPS_AHEAD)

    def predicted(model: Model, batch: Episodes) -> Columns:
        filtered = filter_episodes(model, batch).probabilities
        return _probable(model, hmm.predict_ahead(filtered, model.mean.transition, steps))

    return _by_batch(model, data, predicted)


def smooth_states(model: Model | StrPath, data: Data) -> pd.DataFrame:
    """Estimate the regime and scenario at each step, given the whole episode.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.

    Returns:
        A row for each model step, with `episode_id`, `time_s`, `regime` and `scenario`, which count
        from 1, and the probabilities `p_regime_1`, ... and `p_scenario_1`, ....
    """

    def smoothed(model: Model, batch: Episodes) -> Columns:
        forward = filter_episodes(model, batch)
        return _probable(model, hmm.smooth(forward, model.mean.transition, batch.offsets))

    return _by_batch(model, data, smoothed)


def most_likely_path(model: Model | StrPath, data: Data) -> pd.DataFrame:
    """Find the single most probable sequence of each episode, by the Viterbi algorithm.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.

    Returns:
        A row for each model step, with `episode_id`, `time_s`, `regime` and `scenario`.
    """

    def path(model: Model, batch: Episodes) -> Columns:
        mean = model.mean
        emissions = model_emissions(model, batch)
        states = hmm.most_likely_path(mean.initial, mean.transition, emissions, batch.offsets)
        return {"regime": states // model.scenarios + 1, "scenario": states % model.scenarios + 1}

    return _by_batch(model, data, path)


_METHODS = {"smooth": smooth_states, "filter": filter_states, "path": most_likely_path}


def label(model: Model | StrPath, data: Data, *, method: str = "smooth") -> pd.DataFrame:
    """Label every recorded step with its regime and scenario.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
        method: `"smooth"` uses the whole episode, `"filter"` only the past, and `"path"` gives the
            likeliest sequence.

    Returns:
        A row for each model step, with `episode_id`, `time_s`, `regime` and `scenario`, which count
        from 1, and the probabilities `p_regime_1`, ... and `p_scenario_1`, ... It also has
        `regime_name` and `scenario_name`. The method `"path"` gives no probabilities. The column
        `following` is false where the leader is too far ahead to matter.
    """
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}; choose from {', '.join(_METHODS)}.")
    model = load_model(model)
    table = _METHODS[method](model, data)
    for column, names in (("regime", regime_names(model)), ("scenario", scenario_names(model))):
        named = np.array(names, dtype=object)[table[column] - 1]
        table.insert(table.columns.get_loc(column) + 1, f"{column}_name", named)
    return table


def filter_episodes(model: Model, episodes: Episodes) -> hmm.Filtered:
    emissions = model_emissions(model, episodes)
    return hmm.run_filter(model.mean.initial, model.mean.transition, emissions, episodes.offsets)


def _by_batch(
    model: Model | StrPath, data: Data, infer: Callable[[Model, Episodes], Columns]
) -> pd.DataFrame:
    model = load_model(model)
    batches = _as_explained(model, data).batches(_BATCH_ROWS)
    usual = reach_table(model)[-1:]
    tables = [
        batch.index().assign(**infer(model, batch), following=in_reach(batch.situation, usual)[0])
        for batch in batches
    ]
    return pd.concat(tables, ignore_index=True)


def _as_explained(model: Model, data: Data) -> Episodes:
    """Estimates are made before resampling, so that they use every recorded row."""
    if not (observation := observation_of(model)).reads_estimates:
        return load_episodes(data, model.step_s)
    learns = observation.learns_sensor
    if isinstance(data, Episodes):
        return estimate_episodes(load_episodes(data, model.step_s), learns=learns)[0]
    return resample(estimate_table(load_table(data), learns=learns)[0], model.step_s)


def _probable(model: Model, probabilities: Floats) -> Columns:
    regime, scenario = marginals(probabilities, model.regimes)
    return {
        "regime": regime.argmax(axis=1) + 1,
        "scenario": scenario.argmax(axis=1) + 1,
        **{f"p_regime_{number}": column for number, column in enumerate(regime.T, 1)},
        **{f"p_scenario_{number}": column for number, column in enumerate(scenario.T, 1)},
    }
