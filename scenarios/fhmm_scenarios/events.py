"""Hard braking, near misses and crashes in a user's recordings, made ready to replay."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.data.episode_table.resampling import resample
from fhmm_core.data.episodes import MAX_INTERVAL_S, Episodes
from fhmm_core.data.loading import Data, load_with_accounts
from fhmm_core.data.rows.account import NO_GAP
from fhmm_core.model.records import Model
from fhmm_core.rollout.engine import recorded_trials
from fhmm_core.support.arrays import Flags, Floats, Integers, new_records
from fhmm_core.support.errors import InputError, warn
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
_RESCUE_MPS2, _BEGUN_SHARE, _RAMP_S = 2.0, 0.2, 0.4  # braking has begun at that share of its peak
LEAST_IMPACT_MPS = 2.0  # a gap that drifts shows slower contacts that never were
_GAP_ERROR_M, _RESTING_GAP_M = 0.2, 0.5  # a sensor may show the latter between cars that touch
_TOO_LATE_S = 0.3  # earlier, the leader may have been leaving the lane
_IMPACT_S, _BEYOND_BRAKES_MPS2 = 0.2, 12.0


def find_events(
    model: Model, data: Data, search: EventSearch, duration_s: float, step_s: float
) -> pd.DataFrame:
    """A row for each event, the severest first. Its SERIES start at the onset, `step_s` apart."""
    table, accounts = (data.table(), []) if isinstance(data, Episodes) else load_with_accounts(data)
    crashes = _crashes(table, touched=any(NO_GAP in each.dropped for each in accounts))
    after_impact = table.time_s > table.episode_id.map(crashes.last_s).astype(float)
    episodes = resample(table[~after_impact], model.step_s)
    lead_in = round(search.lead_in_s / episodes.step_s)
    moments, braking_mps2 = _moments(episodes, search, np.isin(episodes.ids, crashes.index))
    episode = np.searchsorted(episodes.offsets, moments, side="right") - 1
    events: list[dict[str, Any]] = []
    for number, moment in zip(episode, moments, strict=True):
        one, row = episodes.select([number]), moment - episodes.offsets[number]
        onset = max(min(row - lead_in, _before_braking(one, row)), 0)
        first = episodes.offsets[number] + onset
        rows = min(one.rows - onset, int(np.ceil(duration_s / one.step_s)) + 1)
        trial, span = recorded_trials(one, np.array([onset]), np.array([rows]), model)
        recorded_s = np.arange(rows) * one.step_s
        time_s = np.arange(int(min(recorded_s[-1], duration_s) / step_s + 1e-6) + 1) * step_s
        series = trial.leader_speed_mps, np.maximum(one.speed_mps[span], 0), one.gap_m[span]
        resampled = [np.interp(time_s, recorded_s, values) for values in series]
        onset_s = round(one.start_time_s[0] + onset * one.step_s, 6)
        event = {
            "event": len(events) + 1,
            "episode_id": one.ids[0],
            "onset_time_s": onset_s,
            "recorded_s": round(time_s[-1], 6),
            "leader_braking_mps2": braking_mps2[first : moment + 1].max(),
            "acceleration_mps2": trial.acceleration_mps2[0],
            "collision_time_s": np.nan,
            "impact_speed_mps": np.nan,
            "later_braking_mps2": 0.0,
        }
        is_its_first = one.ids[0] not in (each["episode_id"] for each in events)
        if one.ids[0] in crashes.index and (is_its_first or onset + rows == one.rows):
            _, contact_s, impact_mps, later_mps2 = crashes.loc[one.ids[0]]
            if contact_s - onset_s > duration_s:
                warn(
                    f"The crash of episode {one.ids[0]} comes {contact_s - onset_s:.1f} s after "
                    "its onset, when its replays have ended; raise duration_s."
                )
            event |= {
                "leader_braking_mps2": max(braking_mps2[first : first + rows].max(), later_mps2),
                "collision_time_s": round(contact_s - onset_s, 6),
                "impact_speed_mps": impact_mps,
                "later_braking_mps2": later_mps2,
            }
        probabilities = trial.state_probabilities[0]
        events.append(event | dict(zip(SERIES, [*resampled, probabilities], strict=True)))
    found = pd.DataFrame(events)
    lost_mps = found.speed_mps.map(lambda series: series[0] - series[:2][-1])
    if len(braking := found.event[lost_mps > _RESCUE_MPS2 * step_s]):
        warn(
            "The real follower is braking hard already where the replay begins, and the simulated "
            f"ones inherit some of that, in these events: {', '.join(map(str, braking[:20]))}."
        )
    return found


def _before_braking(episode: Episodes, moment: int) -> int:
    """The last row before the follower's hard braking around a moment, or else that moment.

    A replay from any later row would inherit the real driver's rescue.
    """
    step_s = episode.step_s
    braking_mps2 = -np.gradient(episode.speed_mps, step_s)
    first = max(moment - round(_APART_S / 2 / step_s), 0)
    near = braking_mps2[first : moment + round(_AFTERMATH_S / step_s) + 1]
    if near.max() < _RESCUE_MPS2:
        return moment
    calm = np.flatnonzero(near[: near.argmax()] < _BEGUN_SHARE * near.max())
    return first + int(calm[-1] if calm.size else 0) - round(_RAMP_S / step_s)


def _crashes(table: pd.DataFrame, touched: bool) -> pd.DataFrame:
    """Find the episodes in which the cars touch. `touched` says that some gap of 0 was dropped.

    An episode holds no such gap. So a crash shows as a contact that is due by the next sample,
    after which the episode ends, or the closing speed falls faster than brakes could make it.
    """
    found = {}
    near = table.gap_m <= _RESTING_GAP_M + 1.5 * MAX_INTERVAL_S * table.relative_speed_mps
    near &= table.episode_id.duplicated()  # a single row has no interval
    for name, rows in table[table.episode_id.isin(table.episode_id[near])].groupby("episode_id"):
        time_s, closing_mps = rows.time_s.to_numpy(), rows.relative_speed_mps.to_numpy()
        interval_s, last = time_s[1] - time_s[0], np.arange(len(rows)) == len(rows) - 1
        span_s = max(_IMPACT_S, interval_s)
        lost_mps = closing_mps - np.interp(time_s + span_s, time_s, closing_mps)
        within_s = 1.5 * interval_s if touched else min(interval_s, _TOO_LATE_S)
        spare_m = np.where(last, _GAP_ERROR_M, _RESTING_GAP_M)
        due = rows.gap_m.to_numpy() <= spare_m + closing_mps * within_s
        due &= (closing_mps >= LEAST_IMPACT_MPS) & (
            last | (lost_mps > _BEYOND_BRAKES_MPS2 * span_s)
        )
        if not due.any():
            continue
        before = rows.iloc[: max(due.argmax(), 1) + 1].tail(
            math.ceil(_BRAKING_WINDOW_S / interval_s) + 1
        )
        end, closing = before.iloc[-1], before.relative_speed_mps
        speeds_mps = np.c_[closing, closing - before.speed_mps]
        closing_mps2, braking_mps2 = np.polyfit(before.time_s - end.time_s, speeds_mps, 1)[0]
        impact_mps = np.sqrt(max(end.relative_speed_mps**2 + 2 * closing_mps2 * end.gap_m, 0))
        if impact_mps >= LEAST_IMPACT_MPS:
            contact_s = end.time_s + 2 * end.gap_m / (end.relative_speed_mps + impact_mps)
            found[name] = end.time_s, contact_s, impact_mps, max(braking_mps2, 0)
    columns = ["last_s", "contact_s", "impact_mps", "leader_braking_mps2"]
    return pd.DataFrame.from_dict(found, "index", columns=columns)


def _moments(episodes: Episodes, search: EventSearch, crashed: Flags) -> tuple[Integers, Floats]:
    """The chosen rows, and every row's braking of the leader over the next second."""
    step_s, row = episodes.step_s, episodes.row_in_episode
    window = max(round(_BRAKING_WINDOW_S / step_s), 1)
    leader_mps = episodes.speed_mps - episodes.relative_speed_mps
    braking_mps2 = (leader_mps - np.roll(leader_mps, -window)) / (window * step_s)
    with np.errstate(divide="ignore"):
        ttc_s = episodes.gap_m / np.maximum(episodes.relative_speed_mps, 0)
    left = np.repeat(episodes.lengths, episodes.lengths) - 1 - row
    braking_mps2[left < window] = 0
    before_s = search.lead_in_s + _HISTORY_S
    after = int(np.ceil(max(_AFTERMATH_S / step_s, window)))
    urgency = np.maximum(braking_mps2 / search.braking_mps2, search.ttc_s / ttc_s)
    apart, crash = round(_APART_S / step_s), np.zeros(episodes.rows, bool)
    for end in episodes.offsets[1:][crashed] - 1:  # its moment is where its emergency begins
        first, latest = (end - min(steps, row[end]) for steps in (apart, after))
        crash[first + np.append(urgency[first:latest] >= 1, True).argmax()] = True
    usable = (row >= round(before_s / step_s)) & (left >= after)
    if not (usable | crash).any():
        raise InputError(f"No episode lasts the {before_s + _AFTERMATH_S:g} s that an event needs.")
    if not (usable := crash | usable & (episodes.speed_mps >= search.least_speed_mps)).any():
        raise InputError("No follower reaches events.least_speed_mps; lower it.")
    severity = np.where(crash, np.inf, np.where(usable, urgency, 0))
    if severity.max() < 1:
        raise InputError(
            f"The recordings hold no event: their hardest braking is "
            f"{braking_mps2[usable].max():.2f} "
            f"m/s2 and their least TTC {ttc_s[usable].min():.2f} s; lower events.braking_mps2 or "
            "raise events.ttc_s."
        )
    chosen: list[int] = []
    taken = severity < 1
    for moment in np.argsort(-severity, kind="stable")[: np.count_nonzero(~taken)]:
        if not taken[moment] and len(chosen) < search.most:
            chosen.append(moment)
            taken[moment - min(apart, row[moment]) : moment + min(apart, left[moment]) + 1] = True
    return np.array(chosen), braking_mps2


def recorded_script(events: pd.DataFrame, values: Values, time_s: Floats) -> tuple[Script, Floats]:
    """With each run's state probabilities. The factor scales the leader's loss of speed.

    After its recording the leader keeps its speed, or after a crash goes on braking as it did.
    """
    needed, event = np.unique(values["event"].astype(int) - 1, return_inverse=True)
    events, paths_mps = events.iloc[needed], []
    for _, one in events.iterrows():
        last = np.minimum(np.arange(len(time_s)), len(one.other_speed_mps) - 1)
        lost_mps = one.later_braking_mps2 * (time_s - time_s[last])
        paths_mps.append(one.other_speed_mps[last] - lost_mps)
    other_mps = np.maximum(paths_mps, 0)[event]
    lost_mps = np.maximum(other_mps[:, :1] - other_mps, 0)
    other_mps = np.maximum(other_mps - (values["braking_factor"][:, None] - 1) * lost_mps, 0)
    fields = {name: np.array([one[0] for one in events[name]])[event] for name in SERIES[1:3]}
    fields["acceleration_mps2"] = events.acceleration_mps2.to_numpy()[event]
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
    crashed = events.collision_time_s.notna()
    measures.loc[crashed, ["least_gap_m", "least_ttc_s", "least_headway_s"]] = 0
    measures.loc[crashed, ["greatest_drac_mps2", "speed_drop_ratio"]] += np.inf
    table = events.drop(columns=[*SERIES, "acceleration_mps2", "later_braking_mps2"])
    table.insert(table.columns.get_loc("collision_time_s"), "collision", crashed)
    return table.assign(cut_short=found.cut_short & ~crashed).join(measures)
