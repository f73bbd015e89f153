"""What is known of recorded followers where their forecasts start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.inference.kinematics.estimator import Kinematics
from fhmm_core.inference.kinematics.recordings import estimate_episodes
from fhmm_core.inference.labelling import filter_episodes
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.records import Model, observation_of
from fhmm_core.rollout.history import recorded_history
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.records import Records, new_records


class Followers(NamedTuple):
    names: Sequence[str]  # with the seed, they set the random numbers
    kinematics: Records[Kinematics]
    state_probabilities: Floats  # (follower, state)
    history: Records[Row]  # (follower, row), or (follower, 0)


def trial_name(episode_id: str, row: int) -> str:
    return f"{episode_id}@{row}" if row else episode_id


def trial_names(episodes: Episodes, rows: Integers) -> tuple[str, ...]:
    ids = (episodes.ids[number] for number in np.searchsorted(episodes.offsets, rows, "right") - 1)
    return tuple(map(trial_name, ids, episodes.row_in_episode[rows]))


def recorded_followers(model: Model, episodes: Episodes, rows: Integers) -> Followers:
    """At these rows, which must rise. A derived acceleration looks one row ahead, so a model that
    reads it is filtered up to the row before."""
    estimated, known = estimate_episodes(episodes, rows)
    if observation_of(model).reads_estimates:
        probabilities = filter_episodes(model, estimated).probabilities[rows]
        history = recorded_history(estimated, rows)
    else:
        looks_ahead = episodes.acceleration_derived[rows] & (episodes.row_in_episode[rows] > 0)
        filtered = filter_episodes(model, episodes.derived_again()).probabilities
        probabilities, history = filtered[rows - looks_ahead], new_records(Row, (len(rows), 0))
    return Followers(trial_names(episodes, rows), known, probabilities, history)
