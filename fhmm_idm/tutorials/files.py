"""The files that the tutorials start from, with simulated recordings of three planted regimes."""

from pathlib import Path

import numpy as np
import pandas as pd

from fhmm_core.evaluation.regime_quality import SENSOR_SD
from fhmm_core.model.records import Model
from fhmm_core.rollout.synthetic import followers_behind, simulated_episodes, switching_model
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import atomic_path, make_folder
from fhmm_scenarios.networks import find_configuration

_THETA = np.array([[33, 1.5, 0.8, 1.8, 2.4], [33, 2.2, 1.5, 1.4, 2.0], [33, 3.0, 2.4, 1.1, 1.6]])
_READINGS = ["speed_mps", "relative_speed_mps", "gap_m"]
_BEND_RADIUS_M = 400.0
_COUNTS = """edge,begin,end,count
from_north,0:05,0:15,104
from_east,0:05,0:15,97
from_south,0:05,0:15,109
from_west,0:05,0:15,101
"""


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


def write_tutorial_files(folder: Path) -> list[str]:
    """Returns their names. A file that the user has changed is never replaced."""
    model, junction = planted_model(), find_configuration("junction")
    drone = from_above(simulated_episodes(model, 40, 100), model.step_s)
    time_s = np.arange(0, 60, model.step_s)
    leader_mps = np.interp(time_s, [40, 43.5], [16, 2]) + 0.6 * np.sin(0.4 * time_s)
    drive = followers_behind(model, leader_mps[:, None], seed=3).assign(episode_id="my-car")
    texts = {
        "drone.csv": drone.to_csv(index=False, lineterminator="\n"),
        "counts.csv": _COUNTS,
        "feed.csv": through_a_sensor(drive).to_csv(index=False, lineterminator="\n"),
    }
    sources = [junction.with_suffix(end) for end in (".sumocfg", ".net.xml", ".rou.xml")]
    sources += [
        *sorted(Path(__file__).parent.glob("*.xo??")),
        Path(__file__).with_name("assistant.py"),
    ]
    for path in sources:
        texts[path.name] = path.read_text(encoding="utf-8")

    for name, text in texts.items():
        if (path := folder / name).exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path} exists with other contents; choose another folder with -o.")
    make_folder(folder)
    for name, text in texts.items():
        with atomic_path(folder / name) as temporary:
            temporary.write_bytes(text.encode())
    return list(texts)
