"""Recordings with known regimes, from a simulator that shares no code with the product."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import fhmm_idm
import twins

STEP_S = 0.1
SENSOR_SD = {"speed_mps": 0.03, "relative_speed_mps": 0.1, "gap_m": 0.2}
# All lie off the ladder's rungs. The middle two keep the same gap, and only respond differently.
THETA = np.array([
    [30, 1.4, 0.7, 1.7, 2.2],
    [30, 2.6, 1.45, 2.4, 2.6],
    [30, 2.6, 1.45, 0.55, 1.2],
    [30, 3.0, 2.4, 1.0, 1.7],
])  # fmt: skip


def planted_episodes(
    theta=THETA, episodes=40, duration_s=120, stays_s=(10, 60), seed=0, cruise_mps=(7, 15)
):
    """A sensor's table with no acceleration, and the `true_regime` of each row, from 1."""
    random, time_s = np.random.default_rng(seed), np.arange(0, duration_s, STEP_S)
    periods_s = random.uniform([[40], [14], [7]], [[80], [25], [11]], (3, episodes))
    waves = np.sin(2 * np.pi * (time_s[:, None, None] / periods_s + random.random((3, episodes))))
    leader_mps = random.uniform(*cruise_mps, episodes) + np.array([3.5, 2.0, 0.5]) @ waves

    regime, ends_s = random.integers(len(theta), size=episodes), random.uniform(*stays_s, episodes)
    speed_mps, noise_mps2, rows = leader_mps[0], np.zeros(episodes), []
    gap_m = theta[regime, 1] + theta[regime, 2] * speed_mps
    for now_s, now, later in zip(time_s, leader_mps, np.roll(leader_mps, -1, 0), strict=True):
        moves = random.integers(1, max(len(theta), 2), episodes) * (now_s >= ends_s)
        regime = (regime + moves) % len(theta)
        ends_s = np.where(moves, now_s + random.uniform(*stays_s, episodes), ends_s)
        situation = speed_mps, speed_mps - now, gap_m
        rows.append((*situation, regime + 1))
        noise_mps2 = 0.8 * noise_mps2 + random.normal(0, 0.06, episodes)
        acceleration_mps2 = twins.idm(situation, theta[regime], True).clip(-6) + noise_mps2
        later_mps = np.maximum(speed_mps + acceleration_mps2 * STEP_S, 0)
        gap_m = gap_m + (now + later - speed_mps - later_mps) / 2 * STEP_S
        speed_mps = later_mps

    *readings, true_regime = np.transpose(rows, (1, 2, 0)).reshape(4, -1)
    table = pd.DataFrame({
        "episode_id": np.repeat([f"car-{number}" for number in range(episodes)], len(time_s)),
        "time_s": np.tile(time_s.round(1), episodes),
        "true_regime": true_regime.astype(int),
    })  # fmt: skip
    for (name, sd), values in zip(SENSOR_SD.items(), readings, strict=True):
        table[name] = values + random.normal(0, sd, len(table))
    return table


def recovered(model, table):
    """Cohen's kappa of the planted regimes with the found ones, and which found is which."""
    both = fhmm_idm.label(model, table).merge(table, on=["episode_id", "time_s"])
    joint = pd.crosstab(both.true_regime, both.regime, normalize=True)
    planted, found = linear_sum_assignment(joint, maximize=True)
    by_chance = joint.sum(axis=1).to_numpy()[planted] @ joint.sum().to_numpy()[found]
    agreeing = joint.to_numpy()[planted, found].sum()
    return (agreeing - by_chance) / (1 - by_chance), joint.columns[found] - 1
