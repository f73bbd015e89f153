"""How the live estimates do on a real car's logs, and how well a collision warning does with them.

usage: real_sensors.py [fit|test]    the half of the emergencies; by default the one held out

Rows go to a `Tracker` one at a time, as in a car. Every warning rule has one setting, which is made
as sensitive as a given rate of false alarms allows on everyday driving.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import common
import fhmm_idm

READINGS = ["time_s", "speed_mps", "relative_speed_mps", "gap_m"]
BEFORE, AHEAD, EVERY = 20, 30, 20  # rows, at 10 Hz
TTC_S, RISK = 2.0, 0.8  # the tutorial's rule, whose setting is its horizon
TUTORIAL_HORIZON_S, LONGEST_S, QUIET_S = 1.4, 5.0, 5.0
RULES = {
    "no reaction": {"follower_acceleration_mps2": 0.0},
    "responding driver": {},
}
SETTLED_S = 1.0  # gaps alone take so long to show the speed of a new leader
ALARMS_AN_HOUR = (3, 10)


def forecast_errors(log: pd.DataFrame) -> Iterator[dict[str, float]]:
    """Forecast the gap 3 s ahead, wherever one leader stays from 2 s before until then."""
    tracker, gap_m = fhmm_idm.Tracker(), log.gap_m.to_numpy()
    closing_mps = log.relative_speed_mps.to_numpy()
    for now in range(EVERY - 1, len(log) - AHEAD, EVERY):
        tracker.send(log.iloc[now - EVERY + 1 : now + 1])
        span_m = gap_m[max(now - BEFORE, 0) : now + AHEAD + 1]
        drift_m = span_m[-1] - span_m[0] + closing_mps[now - BEFORE : now + AHEAD].sum() / 10
        if now < 100 or abs(np.diff(span_m)).max() > 1.2 or abs(drift_m) > 3 or span_m.max() > 150:
            continue
        ahead = tracker.forecast(log.episode_id.iloc[0], horizon_s=3, leader_unknown=True).iloc[-1]
        rate_mps = np.nan_to_num(closing_mps[now], nan=(span_m[0] - gap_m[now]) / 2)
        yield {
            "ours": (ahead.gap_m_q50 - span_m[-1]) ** 2,
            "constant speeds": (gap_m[now] - 3 * rate_mps - span_m[-1]) ** 2,
            "held": float(ahead.gap_m_q5 <= span_m[-1] <= ahead.gap_m_q95),
        }


def urgencies(table: pd.DataFrame) -> pd.DataFrame:
    """For each row and rule, the least setting at which that rule would warn."""
    tracker, found = fhmm_idm.Tracker(), []
    for _, frame in table.groupby(table.groupby("episode_id").cumcount()):
        rows = frame[["episode_id", *READINGS]].set_index("episode_id", drop=False)
        seen = tracker.send(rows)
        gap_m, closing_mps = seen.estimated_gap_m, seen.estimated_relative_speed_mps
        settings = pd.DataFrame(
            {
                "TTC of the readings": rows.gap_m / rows.relative_speed_mps.clip(lower=1e-9),
                "TTC of the estimates": gap_m / closing_mps.clip(lower=1e-9),
                **dict.fromkeys(RULES, np.nan),
            }
        )
        # To save time, no forecast is made where even 3 s more of the leader's braking is harmless.
        worst_mps = closing_mps.clip(lower=0) - 3 * seen.estimated_leader_acceleration_mps2.clip(
            upper=0
        )
        if len(near := rows.index[gap_m < (LONGEST_S + TTC_S) * worst_mps]):
            for name, assumed in RULES.items():
                ahead = tracker.forecast(
                    near, leader_unknown=True, ttc_threshold_s=TTC_S, **assumed
                )
                risky = ahead[ahead.p_ttc_under_threshold > RISK]
                settings[name] = risky.groupby("vehicle_id").ahead_s.min()
        settings[rows.relative_speed_mps.isna() & ~(seen.track_age_s >= SETTLED_S)] = np.nan
        found.append(pd.concat([rows[["episode_id", "time_s"]], settings], axis=1))
    return pd.concat(found, ignore_index=True)


def alarms_an_hour(rows: pd.DataFrame, rule: str, setting: float) -> float:
    """A warning counts anew after 5 s without one."""
    on = rows[rows[rule] <= setting + 1e-6]
    alarms = (~(on.groupby("episode_id").time_s.diff() < QUIET_S)).sum()
    return 3600 * alarms / rows.groupby("episode_id").time_s.agg(np.ptp).sum()


def detections(rows: pd.DataFrame, onsets_s: pd.Series, rule: str, setting: float) -> str:
    """Lead time counts back from the least TTC, and a missed emergency has none."""
    worst = rows.loc[rows.groupby("episode_id")["TTC of the readings"].idxmin()]
    worst_s = worst.set_index("episode_id").time_s
    first_s = rows[rows[rule] <= setting + 1e-6].groupby("episode_id").time_s.min()
    first_s = first_s.reindex(worst_s.index)
    lead_s, in_time = worst_s - first_s, (first_s <= onsets_s[first_s.index]).sum()
    return (
        f"{(lead_s >= 0).sum()} of {len(lead_s)} detected, {in_time} before the driver braked, "
        f"median lead {lead_s.fillna(0).clip(lower=0).median():.1f} s"
    )


def main(half: str = "test") -> None:
    warnings.simplefilter("ignore", fhmm_idm.FhmmWarning)
    logs = pd.read_csv(common.recordings("i24-logs.csv", "radar"))
    measured = logs.groupby("episode_id").relative_speed_mps.transform("count") > 0
    everyday = {"radar": logs[measured], "gap only": logs[~measured]}
    for name, table in everyday.items():
        parts = (forecast_errors(log) for _, log in table.groupby("episode_id"))
        errors = pd.DataFrame([each for part in parts for each in part])
        rmse = ", ".join(f"{c} {errors[c].mean() ** 0.5:.2f} m" for c in errors.columns[:2])
        print(f"{name}: {len(errors)} forecasts; {rmse}; band holds {errors.held.mean():.0%}")

    everyday["queues"] = pd.read_csv(common.recordings("i80-train.csv"))
    emergencies = pd.read_csv(common.recordings("emergencies.csv", "emergencies"))
    emergencies = emergencies[emergencies.half == half]
    events = pd.read_csv(common.recordings("events.csv", "emergencies"), index_col="episode_id")
    urgent = urgencies(emergencies)
    rounded = emergencies.assign(gap_m=emergencies.gap_m.round().clip(lower=0.1))
    gaps_alone = urgencies(rounded.assign(relative_speed_mps=np.nan))
    gaps_alone["TTC of the readings"] = urgent["TTC of the readings"]  # to time the worst moment
    for name, table in everyday.items():
        rows, dangers = urgencies(table), gaps_alone if name == "gap only" else urgent
        rate = alarms_an_hour(rows, "no reaction", TUTORIAL_HORIZON_S)
        found = detections(dangers, events.brake_onset_s, "no reaction", TUTORIAL_HORIZON_S)
        print(f"{name}, the tutorial's rule: {rate:.1f} false alarms an hour; {found}")
        for most in sorted({rate, *ALARMS_AN_HOUR}):
            for rule in rows.columns[2:][rows.iloc[:, 2:].notna().any()]:
                setting = 0.0
                for wider in np.arange(0.05, LONGEST_S * (1 if rule in RULES else 2) + 0.01, 0.05):
                    if alarms_an_hour(rows, rule, wider) > most:
                        break
                    setting = wider
                found = detections(dangers, events.brake_onset_s, rule, setting)
                print(f"  at most {most:4.1f} an hour, {rule} at {setting:.2f} s: {found}")


if __name__ == "__main__":
    main(*sys.argv[1:])
