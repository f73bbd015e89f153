"""Fit the driver `human`, and write its values. docs/human.md gives the method.

It reads the glances, the `fit` half of the emergencies and i80-train.csv, and nothing else.
"""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from cmaes import CMA
from scipy import stats

import fhmm_idm
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import load_episodes
from fhmm_core.driving.behaviour import Behaviours, build_behaviours
from fhmm_core.driving.rules import HUMAN_FACTORS_FILE, HumanFactors
from fhmm_core.driving.stages.human import needed_braking_mps2
from fhmm_core.model.driver_parameters import DEFAULT_PARAMETERS
from fhmm_core.model.observations.interface import Row
from fhmm_core.rollout import scores
from fhmm_core.rollout.engine import Rollouts, Trials, roll_out, whole_episodes
from fhmm_core.support.arrays import new_records

FOLDER = Path(os.environ.get("FHMM_IDM_DATA", Path(__file__).parents[2] / "shared" / "data"))
STEP_S, HARD_MPS2 = 0.2, 4.0
# The values that are searched by simulation: a first guess, the lowest and the highest.
SEARCHED = {
    "glance_headways": (1.0, 0.6, 3.0),
    "glance_margin_s": (0.5, 0.02, 1.2),
    "calm_braking_mps2": (3.0, 0.4, 4.0),
    "everyday_braking_mps2": (1.1, 0.7, 3.0),
    "slow_braking_mps2": (3.6, 1.5, 4.0),
    "slow_mps": (10.0, 3.0, 12.0),
    "firm_looming_per_s": (0.55, 0.2, 1.0),
    "least_looming_per_s": (0.29, 0.03, 0.4),
    "onset_mps2": (2.7, 1.5, 3.0),  # the highest is the events' median
    "gain": (1.4, 1.2, 2.5),
    "jerk_mps3": (20.0, 12.0, 40.0),
    "urgent_braking_mps2": (6.0, 3.0, 30.0),
}
# None of the events has a new car. With these, a response takes about Green's (2000) 0.7 s at its
# most urgent, and his 1.25 to 1.5 s for an unexpected event at a TTC of 2.5 to 4 s.
ASSUMED = {"new_car_response_s": 0.9, "response_sd": 0.3}
ROUNDS, POPULATION, SEARCH_SD = 40, 14, 0.1
# What is kept rare: the most that costs nothing, and the cost of each unit beyond that.
PENALTIES = {
    "collisions": (0.02, 5),
    "hard_an_hour": (0.8, 0.6),
    "everyday_collisions": (0.0, 50),
    "lead_braking_collisions": (0.0, 60),
    "hard_lead_braking_collisions": (0.007, 20),
    "platoon_collisions": (0.0, 100),
}
PLATOONS, FOLLOWERS, DRY_ROAD_MPS2 = 1200, 10, 7.6


def glance_values() -> dict[str, float]:
    """Lengths are those of glances that begin within an epoch. Its end may cut them off."""
    table = pd.read_csv(FOLDER / "emergencies/glances.csv")
    begun = table[table.epoch.duplicated()]

    def lognormal(rows: pd.DataFrame) -> tuple[float, float]:
        logs = stats.CensoredData.right_censored(np.log(rows.duration_s), rows.cut_off == 1)
        mean, sd = stats.norm.fit(logs)
        return np.exp(mean), sd

    glance_s, glance_sd = lognormal(begun[begun.eyes_on_road == 0])
    return {
        "eyes_off_share": np.average(table.eyes_on_road == 0, weights=table.duration_s),
        "glance_s": glance_s,
        "glance_sd": glance_sd,
        "look_sd": lognormal(begun[begun.eyes_on_road == 1])[1],
    }


def spreads(rows: pd.DataFrame) -> dict[str, float]:
    """Between the events, from their measured onsets, ramps and plateaus."""
    events = pd.read_csv(FOLDER / "emergencies/events.csv").query("half == 'fit'")
    needed = []
    for event in events.itertuples():
        own = rows[rows.episode_id == event.episode_id]
        leader_mps2 = -np.gradient(own.speed_mps - own.relative_speed_mps, own.time_s)
        columns = own.speed_mps, own.relative_speed_mps, own.gap_m, leader_mps2
        at_onset = (np.interp(event.brake_onset_s, own.time_s, each) for each in columns)
        needed.append(needed_braking_mps2(*at_onset, DEFAULT_PARAMETERS.alarm_spare_m))
    urgency, jerk = np.log(events.onset_inverse_ttc_per_s), np.log(events.ramp_jerk_mps3)
    line = stats.linregress(urgency, jerk)

    away = events.query("eyes_on_road == 0")  # the look back came within the next 0.1 s
    response_s = (away.brake_onset_s - away.last_look_away_s - 0.05).clip(0.05)
    response = stats.theilslopes(np.log(response_s), urgency[away.index])

    def sd(values: pd.Series) -> float:
        return stats.iqr(values, scale="normal")

    return {
        "look_back_response_s": np.exp(response.intercept),
        "response_power": -response.slope,
        "onset_sd": sd(np.log(needed)),
        "jerk_sd": sd(jerk - line.slope * urgency),
        "jerk_power": line.slope,
        "gain_sd": sd(np.log((events.plateau_mps2 / needed - 1).clip(0.01))),
    }


def onset_and_peak(speed_mps: np.ndarray) -> np.ndarray:
    """Of (row, run) speeds. The onset is the last moment under half the peak before it."""
    braking = -np.gradient(speed_mps, STEP_S, axis=0)
    row, peak = np.arange(len(braking))[:, None], braking.max(axis=0)
    before = (braking < peak / 2) & (row <= braking.argmax(axis=0))
    return np.array([(row * before).max(axis=0) * STEP_S, peak])


def hard_an_hour(speed_mps: np.ndarray, episodes: Episodes) -> float:
    hard = (np.diff(speed_mps, axis=0) < -HARD_MPS2 * STEP_S) & (
        episodes.row_in_episode[1:, None] > 0
    )
    return (hard[1:] & ~hard[:-1]).sum() / (speed_mps.size * STEP_S / 3600)


def follow(
    behaviours: Behaviours, shares: np.ndarray, leader_mps: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A driver at a usual gap behind each (run, row) leader: its speeds, and if it collides."""
    (count, rows), speed_mps = leader_mps.shape, leader_mps[:, 0].copy()
    regime = random.choice(len(shares), count, p=shares / shares.sum())
    _, s0, headway_s, *_ = behaviours.theta[0, regime].T
    factor = np.exp(behaviours.driver_effect_sd[0] * random.normal(size=count).clip(-2.7, 2.7))
    trials = Trials(
        names=(),
        offsets=np.arange(count + 1) * rows,
        step_s=STEP_S,
        leader_speed_mps=leader_mps.ravel(),
        speed_mps=speed_mps,
        gap_m=(s0 + headway_s * speed_mps) * factor,
        acceleration_mps2=np.full(count, np.nan),
        state_probabilities=np.empty((count, 0)),
        history=new_records(Row, (count, 0)),
    )
    driven = roll_out(behaviours, trials, random.integers(0, 2**64, (count, 1), "u8"))
    return driven.speed_mps.reshape(count, rows), driven.gap_m.reshape(count, rows).min(axis=1) <= 0


def staged_collisions(behaviours: Behaviours, shares: np.ndarray, seed: int) -> dict[str, float]:
    """Behind a leader that stops at 4 or 6 m/s², and in a platoon behind a gentle pulse."""
    random, time_s = np.random.default_rng(seed), np.arange(170) * STEP_S
    cruise_mps = np.resize([50 / 3.6, 100 / 3.6], (4000, 1))
    found = {}
    for name, braking_mps2 in {"lead_braking": 4, "hard_lead_braking": 6}.items():
        stopping_mps = (cruise_mps - braking_mps2 * (time_s[:70] - 6).clip(0)).clip(0)
        found[f"{name}_collisions"] = follow(behaviours, shares, stopping_mps, random)[1].mean()
    drop_mps = 40 / 3.6
    pulse_mps = np.interp(time_s, np.cumsum([2, drop_mps / 2, drop_mps]), [0, drop_mps, 0])
    speed_mps, collided = np.tile(50 / 3.6 - pulse_mps, (PLATOONS, 1)), np.zeros(PLATOONS, bool)
    for _ in range(FOLLOWERS):
        speed_mps, collides = follow(behaviours, shares, speed_mps, random)
        collided |= collides
    return found | {"platoon_collisions": collided.mean()}


class Objective:
    def __init__(self, emergencies: pd.DataFrame, model: fhmm_idm.Model) -> None:
        rules = fhmm_idm.DrivingRules(driver="human", guard=False)
        self._behaviours, self._shares = build_behaviours(model, rules), model.regime_share
        self._near = load_episodes(emergencies.query("outcome == 'near-crash'"), STEP_S)
        self._everyday = load_episodes(FOLDER / "episodes/i80-train.csv", STEP_S)

    def figures(self, factors: HumanFactors, seed: int) -> dict[str, float]:
        behaviours = self._behaviours.copy()
        behaviours.human_factors, behaviours.eyes_off_share = factors, factors.eyes_off_share

        def drive(episodes: Episodes, runs: int) -> Rollouts:
            streams = np.random.default_rng(seed).integers(
                0, 2**64, (len(episodes.ids), runs), "u8"
            )
            return roll_out(behaviours, whole_episodes(episodes), streams)

        near, everyday, spans = drive(self._near, 99), drive(self._everyday, 16), self._near.spans
        simulated = np.stack([onset_and_peak(near.speed_mps[span]) for span in spans()], 1)
        real = np.hstack([onset_and_peak(self._near.speed_mps[span, None]) for span in spans()])
        behaviours.max_braking_mps2 = DRY_ROAD_MPS2
        return staged_collisions(behaviours, self._shares, seed) | {
            "onset_crps_s": scores.crps(simulated[0], real[0]).mean(),
            "peak_crps_mps2": scores.crps(simulated[1], real[1]).mean(),
            "onset_error_s": np.abs(np.median(simulated[0], axis=1) - real[0]).mean(),
            "onset_bias_s": (np.median(simulated[0], axis=1) - real[0]).mean(),
            "collisions": scores.collision_shares(near.gap_m, self._near.offsets).mean(),
            "hard_an_hour": hard_an_hour(everyday.speed_mps, self._everyday),
            "everyday_collisions": scores.collision_shares(
                everyday.gap_m, self._everyday.offsets
            ).mean(),
        }

    def __call__(self, factors: HumanFactors, seed: int) -> float:
        found = self.figures(factors, seed)
        loss = 2 * found["onset_crps_s"] + found["onset_error_s"] + abs(found["onset_bias_s"]) / 2
        loss += found["peak_crps_mps2"] / 2
        return loss + sum(
            cost * max(found[name] - most, 0) for name, (most, cost) in PENALTIES.items()
        )


def main() -> None:
    rows = pd.read_csv(FOLDER / "emergencies/emergencies.csv").query("half == 'fit'")
    measured, objective = (
        glance_values() | spreads(rows) | ASSUMED,
        Objective(rows, fhmm_idm.load_model("default")),
    )
    start, lowest, highest = np.array(list(SEARCHED.values())).T

    def at(point: np.ndarray) -> HumanFactors:
        searched = start * np.exp(SEARCH_SD * point)
        return HumanFactors(**measured, **dict(zip(SEARCHED, searched, strict=True)))

    bounds = np.log(np.c_[lowest, highest] / start[:, None]) / SEARCH_SD
    search = CMA(np.zeros(len(SEARCHED)), 1.0, bounds, population_size=POPULATION, seed=0)
    with ThreadPoolExecutor() as pool:
        for seed in range(ROUNDS):
            points = [search.ask() for _ in range(search.population_size)]
            losses = pool.map(objective, map(at, points), [seed] * len(points))
            search.tell(list(zip(points, losses, strict=True)))
    values = {name: round(float(value), 3) for name, value in at(search.mean)._asdict().items()}
    HUMAN_FACTORS_FILE.write_text(json.dumps(values, indent=2) + "\n")
    print(values, objective.figures(HumanFactors(**values), ROUNDS), sep="\n")


if __name__ == "__main__":
    main()
