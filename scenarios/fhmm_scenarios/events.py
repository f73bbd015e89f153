"""Hard braking and near misses in a user's recordings, made ready to replay."""

from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.records import Model
from fhmm_core.rollout.trials import recorded_trials
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.errors import InputError
from fhmm_core.support.records import new_records
from fhmm_scenarios.definition.manoeuvres import Script, Values
from fhmm_scenarios.definition.study_file import EventSearch
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, FIRST_DRIVEN, OTHER, STANDING
from fhmm_scenarios.engines.measures import Measures, measure
from fhmm_scenarios.engines.trace import Kind, Run, Trace, new_trace

SERIES = ["other_speed_mps", "speed_mps", "gap_m", "state_probabilities"]
_BRAKING_WINDOW_S = 1.0  # shorter ones find the noise of the recording
_HISTORY_S = 2.0  # the least that the filter sees before an onset
_AFTERMATH_S = 2.0  # the least that is recorded after the moment
_APART_S = 10.0


def find_events(
    model: Model, episodes: Episodes, search: EventSearch, duration_s: float, step_s: float
) -> pd.DataFrame:
    """A row for each event, the severest first. Its SERIES start at the onset, `step_s` apart."""
    lead_in = round(search.lead_in_s / episodes.step_s)
    moments, braking_mps2 = _moments(episodes, search)
    episode = np.searchsorted(episodes.offsets, moments, side="right") - 1
    onsets = moments - lead_in - episodes.offsets[episode]
    events: list[dict[str, Any]] = []
    for number, onset, moment in zip(episode, onsets, moments, strict=True):
        one = episodes.select([number])
        rows = min(one.rows - onset, int(np.ceil(duration_s / one.step_s)) + 1)
        trial, span = recorded_trials(one, np.array([onset]), np.array([rows]), model)
        recorded_s = np.arange(rows) * one.step_s
        time_s = np.arange(int(min(recorded_s[-1], duration_s) / step_s + 1e-6) + 1) * step_s
        series = trial.leader_speed_mps, np.maximum(one.speed_mps[span], 0), one.gap_m[span]
        resampled = [np.interp(time_s, recorded_s, values) for values in series]
        events.append(
            {
                "event": len(events) + 1,
                "episode_id": one.ids[0],
                "onset_time_s": round(one.start_time_s[0] + onset * one.step_s, 6),
                "leader_braking_mps2": braking_mps2[moment - lead_in : moment + 1].max(),
                "acceleration_mps2": trial.acceleration_mps2[0],
            }
            | dict(zip(SERIES, [*resampled, trial.state_probabilities[0]], strict=True))
        )
    return pd.DataFrame(events)


def _moments(episodes: Episodes, search: EventSearch) -> tuple[Integers, Floats]:
    """The chosen rows, and every row's braking of the leader over the next second."""
    step_s, row = episodes.step_s, episodes.row_in_episode
    window = max(round(_BRAKING_WINDOW_S / step_s), 1)
    leader_mps = episodes.speed_mps - episodes.relative_speed_mps
    braking_mps2 = (leader_mps - np.roll(leader_mps, -window)) / (window * step_s)
    with np.errstate(divide="ignore"):
        ttc_s = episodes.gap_m / np.maximum(episodes.relative_speed_mps, 0)
    left = np.repeat(episodes.lengths, episodes.lengths) - 1 - row
    before_s = search.lead_in_s + _HISTORY_S
    usable = (row >= round(before_s / step_s)) & (left >= max(_AFTERMATH_S / step_s, window))
    if not usable.any():
        raise InputError(f"No episode lasts the {before_s + _AFTERMATH_S:g} s that an event needs.")
    if not (usable := usable & (episodes.speed_mps >= search.least_speed_mps)).any():
        raise InputError("No follower reaches events.least_speed_mps; lower it.")
    severity = np.where(
        usable, np.maximum(braking_mps2 / search.braking_mps2, search.ttc_s / ttc_s), 0
    )
    if severity.max() < 1:
        raise InputError(
            f"The recordings hold no event: their hardest braking is "
            f"{braking_mps2[usable].max():.2f} "
            f"m/s2 and their least TTC {ttc_s[usable].min():.2f} s; lower events.braking_mps2 or "
            "raise events.ttc_s."
        )
    chosen: list[int] = []
    apart, taken = round(_APART_S / step_s), severity < 1
    for moment in np.argsort(-severity, kind="stable")[: np.count_nonzero(~taken)]:
        if not taken[moment] and len(chosen) < search.most:
            chosen.append(moment)
            taken[moment - min(apart, row[moment]) : moment + min(apart, left[moment]) + 1] = True
    return np.array(chosen), braking_mps2


def recorded_script(events: pd.DataFrame, values: Values) -> tuple[Script, Floats]:
    """With each run's state probabilities. The factor scales the leader's loss of speed."""
    needed, event = np.unique(values["event"].astype(int) - 1, return_inverse=True)
    events = events.iloc[needed]
    lengths = events.other_speed_mps.map(len).to_numpy()
    padded = [np.pad(one, (0, lengths.max() - len(one)), "edge") for one in events.other_speed_mps]
    other_mps = np.array(padded)[event]
    lost_mps = np.maximum(other_mps[:, :1] - other_mps, 0)
    other_mps = np.maximum(other_mps - (values["braking_factor"][:, None] - 1) * lost_mps, 0)
    fields = {name: np.array([one[0] for one in events[name]])[event] for name in SERIES[1:3]}
    fields["acceleration_mps2"] = events.acceleration_mps2.to_numpy()[event]
    fields["last"] = lengths[event] - 1
    return Script(other_mps, fields), np.stack(list(events.state_probabilities))[event]


def recorded_trace(event: pd.Series, step_s: float) -> tuple[Trace, Run]:
    """What really happened, and its run. The follower keeps its recorded gaps."""
    other_mps, cars = event.other_speed_mps, FIRST_DRIVEN + 1
    fields = {"cars": cars, "first_follower": FIRST_DRIVEN, "kind": Kind.CONTROLLER}
    runs = new_records(Run, 1, step_s=step_s, last=len(other_mps) - 1, **fields)
    trace = new_trace(runs)
    travelled_m = (np.cumsum(other_mps) - (other_mps + other_mps[0]) / 2) * step_s
    trace[:, STANDING].position_m = 1e9
    trace[:, OTHER].position_m = travelled_m + event.gap_m[0] + CAR_LENGTH_M
    trace[:, FIRST_DRIVEN].position_m = travelled_m + event.gap_m[0] - event.gap_m
    trace[:, OTHER].speed_mps, trace[:, FIRST_DRIVEN].speed_mps = other_mps, event.speed_mps
    return trace, runs[0]


def real_followers(events: pd.DataFrame, step_s: float, ttc_threshold_s: float) -> pd.DataFrame:
    """Each event, with the measures of the follower that was recorded."""
    found = new_records(Measures, len(events))
    for number, (_, event) in enumerate(events.iterrows()):
        trace, run = recorded_trace(event, step_s)
        measure(trace, run, run.last, ttc_threshold_s, found[number])
    measures = pd.DataFrame(found).loc[:, "least_gap_m":"onset_gap_m"]
    return events.drop(columns=[*SERIES, "acceleration_mps2"]).join(measures)
