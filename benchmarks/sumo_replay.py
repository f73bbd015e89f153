"""Both kinds of control behind recorded leaders, in SUMO itself: the gap's CRPS, and jerk.

usage: sumo_replay.py [EPISODES.csv]      by default i80-test.csv of the recordings
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import fhmm_idm
from common import recordings
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import load_episodes
from fhmm_core.rollout.scores import crps, episode_means, roughness
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import collected_warnings
from sumo_plugin.connection.process import running_sumo
from sumo_plugin.flows.measures import write_scenario

STEP_S, RUNS = 0.2, 20
ROAD_M, LIMIT_MPS, START_M, LENGTH_M = 20_000, 33, 10, 5


def write_pairs(folder: Path, episodes: Episodes) -> Path:
    """A road for each episode, with both cars as in its first row."""
    nodes = edges = ""
    routes = '<vType id="recorded" speedFactor="2" speedDev="0"/>'
    for n, row in enumerate(episodes.offsets[:-1]):
        nodes += f'<node id="a{n}" x="0" y="{20 * n}"/><node id="b{n}" x="{ROAD_M}" y="{20 * n}"/>'
        edges += f'<edge id="e{n}" from="a{n}" to="b{n}" speed="{LIMIT_MPS}"/>'
        ahead_m, speed_mps = START_M + LENGTH_M + episodes.gap_m[row], episodes.speed_mps[row]
        for name, kind, position_m, first_mps in (
            (f"leader{n}", "recorded", ahead_m, speed_mps - episodes.relative_speed_mps[row]),
            (f"car{n}", "DEFAULT_VEHTYPE", START_M, speed_mps),
        ):
            routes += (
                f'<vehicle id="{name}" type="{kind}" depart="0" departPos="{position_m}" '
                f'departSpeed="{max(first_mps, 0)}" insertionChecks="none"><route edges="e{n}"/>'
                "</vehicle>"
            )
    return write_scenario(folder, nodes, edges, routes)


def follow(configuration: Path, episodes: Episodes, driver: str, seed: int) -> Floats:
    """(speed and gap, row)"""
    leader_mps = np.maximum(episodes.speed_mps - episodes.relative_speed_mps, 0)
    result, lengths = np.empty((2, len(leader_mps))), episodes.lengths
    arguments = ["-c", str(configuration), "--seed", str(seed), "--step-method.ballistic"]
    arguments += ["--no-warnings", "--no-step-log", "--collision.action", "warn"]
    arguments += ["--default.carfollowmodel", "IDM"] * (driver == "IDM")
    with collected_warnings(), running_sumo(arguments, "libsumo") as sumo:
        if driver in ("model", "sumo"):
            fhmm_idm.attach(sumo, types=["DEFAULT_VEHTYPE"], control=driver)
        vehicle = sumo.vehicle
        for step in range(lengths.max()):
            sumo.simulationStep()
            for n in np.flatnonzero(lengths > step):
                car, leader, row = f"car{n}", f"leader{n}", episodes.offsets[n] + step
                apart_m = vehicle.getLanePosition(leader) - vehicle.getLanePosition(car)
                result[:, row] = vehicle.getSpeed(car), apart_m - LENGTH_M
                if step == 0:
                    vehicle.setSpeedMode(leader, 0)
                if step + 1 < lengths[n]:
                    vehicle.setSpeed(leader, leader_mps[row + 1])
                else:
                    vehicle.remove(car)
                    vehicle.remove(leader)
    return result


def main() -> None:
    episodes = load_episodes(sys.argv[1] if sys.argv[1:] else recordings("i80-test.csv"), STEP_S)
    with tempfile.TemporaryDirectory() as folder:
        configuration = write_pairs(Path(folder), episodes)
        for driver in ("model", "sumo", "Krauss", "IDM"):
            seeds = range(1 if driver == "IDM" else RUNS)
            runs = [follow(configuration, episodes, driver, seed) for seed in seeds]
            speed_mps, gap_m = np.stack(runs, axis=-1)
            score_m = episode_means(crps(gap_m, episodes.gap_m), episodes.offsets).mean()
            jerks = (
                roughness(each, episodes.offsets, 2) for each in (speed_mps, episodes.speed_mps)
            )
            ratio = np.divide(*jerks).mean()
            print(
                f"{driver:7} gap CRPS {score_m:.2f} m, jerk {ratio:.1f} times people's", flush=True
            )


if __name__ == "__main__":
    main()
