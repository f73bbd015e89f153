"""Simulated recordings in which three regimes are planted."""

import numpy as np
import pandas as pd

from fhmm_core.evaluation.regime_quality import SENSOR_SD
from fhmm_core.model.records import Model
from fhmm_core.rollout.synthetic import switching_model

_THETA = np.array([[33, 1.5, 0.8, 1.8, 2.4], [33, 2.2, 1.5, 1.4, 2.0], [33, 3.0, 2.4, 1.1, 1.6]])
_READINGS = ["speed_mps", "relative_speed_mps", "gap_m"]
_BEND_RADIUS_M = 400.0


def planted_model() -> Model:
    """Drivers who switch between time gaps of 0.8, 1.5 and 2.4 s, about twice a minute."""
    return switching_model(_THETA, np.full(len(_THETA), 0.04), dwell_s=30)


def through_a_sensor(episodes: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """What a radar and a speedometer would report of each follower."""
    feed = episodes[["episode_id", "time_s", *_READINGS]]
    noise = np.random.default_rng(seed).normal(0, SENSOR_SD, (len(feed), 3))
    feed = feed.assign(**(feed[_READINGS] + noise).round(2))
    feed["speed_mps"] = feed.speed_mps.clip(lower=0)
    return feed.rename(columns={"episode_id": "vehicle_id"})


def from_above(episodes: pd.DataFrame, step_s: float) -> pd.DataFrame:
    """As a drone would see each pair on a bend: the centres of both vehicles, in km/h and ms."""
    run = pd.factorize(episodes.episode_id)[0] + 1
    speed_mps = episodes.speed_mps
    front_m = (speed_mps.groupby(run).cumsum() - speed_mps / 2) * step_s
    leader_m = np.where(run % 4, 4.5, 12.0)  # every fourth is a lorry
    vehicles = []
    for number, length_m, centre_m, own_mps in (
        (
            1,
            leader_m,
            front_m + episodes.gap_m + leader_m / 2,
            speed_mps - episodes.relative_speed_mps,
        ),
        (2, 4.5, front_m - 4.5 / 2, speed_mps),
    ):
        place = _BEND_RADIUS_M * np.exp(1j * centre_m.to_numpy() / _BEND_RADIUS_M)
        columns = {"run": run, "car": number, "t_ms": (1000 * episodes.time_s).round().astype(int)}
        columns |= {"east_m": place.real, "north_m": place.imag, "v_kmh": 3.6 * own_mps}
        vehicles.append(pd.DataFrame(columns).assign(len_m=length_m))
    return pd.concat(vehicles).sort_values(["run", "t_ms", "car"]).round(3)
