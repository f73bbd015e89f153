"""What each assumed rule buys: take it away, and list the measures that move.

The platoons are driven by fits to them, and all else by `default`. A measure has moved if it is
further from its mean with all rules than 1%, and than three standard deviations between seeds.
"""

import argparse
import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fhmm_idm
import sumo_networks
from fhmm_core.calibration.closed_loop.recorded_starts import timings
from fhmm_core.data.loading import load_episodes
from fhmm_core.driving.rules import HUMAN_FACTORS
from fhmm_core.evaluation.baselines import of_model
from fhmm_core.evaluation.measures import replay_figures
from fhmm_core.model.driver_parameters import DESCRIPTIONS
from fhmm_core.rollout import traffic
from fhmm_core.rollout.engine import roll_out, whole_episodes
from fhmm_core.support.errors import collected_warnings
from sumo_plugin.flows.measures import (
    Trial,
    capacity_veh_h,
    running,
    saturation_flow_veh_h,
    write_scenario,
)

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from fit_human_driver import FOLDER, Objective, hard_an_hour

PLATOONS = ("arizona-ring", "zalazone")
STUDIES = ("lead-braking", "cut-in", "cut-out", "platoon", "glance")
TOWNS = {  # the configuration, its step, and the seconds that are run
    "acosta": (str(FOLDER / "towns/acosta/run.sumocfg"), 1.0, 900),
    "ingolstadt": (str(FOLDER / "towns/ingolstadt7/ingolstadt7.sumocfg"), 1.0, 1200),
    "grid": ("grid", 0.2, 400),
    "ramp": ("ramp", 0.5, 600),
}
SEEDS, STEP_S, MOVED_SDS, MOVED_SHARE = 5, 0.2, 3, 0.01


def of_platoons(name: str, model: fhmm_idm.Model, seed: int) -> dict[str, float]:
    episodes = load_episodes(FOLDER / f"platoons/{name}.csv", STEP_S)
    recorded = traffic.Traffic(traffic.recorded_platoons(episodes, episodes.rows, 0))
    simulated = recorded.simulated(of_model(model).behaviours, 20, np.random.default_rng(seed))
    return {f"{name} error": recorded.error(simulated)}


def of_pairs(model: fhmm_idm.Model, seed: int) -> dict[str, float]:
    driver, pairs = of_model(model), load_episodes(FOLDER / "episodes/i80-train.csv", STEP_S)
    figures = replay_figures(driver, pairs, 40, 0)  # the same drivers each time show a small change
    found = {f"I-80 {name}": figures[name].mean() for name in ("gap_crps_m", "collision_share")}
    trials = whole_episodes(pairs)
    driven = roll_out(driver.behaviours, trials, trials.streams(seed, 20))
    found["I-80 hard brakings an hour"] = hard_an_hour(driven.speed_mps, pairs)

    starts = load_episodes(FOLDER / "episodes/queue-starts.csv", STEP_S)
    trials = whole_episodes(starts)
    own_mps = roll_out(driver.behaviours, trials, trials.streams(seed, 40)).speed_mps
    own, leader = (
        timings(speed_mps, starts.offsets, STEP_S)
        for speed_mps in (own_mps, trials.leader_speed_mps[:, None])
    )
    found["start delay_s"] = np.median(own.moves_s - leader.moves_s)
    return found | {"start acceleration_mps2": np.median(6 / own.to_8_mps_s)}


def of_manoeuvres(model: fhmm_idm.Model, seed: int) -> dict[str, float]:
    ids, rules = list(map(str, range(200))), fhmm_idm.DrivingRules(guard=False)

    def follow(
        drivers: fhmm_idm.Drivers, span_s: float, *start: float, limit_mps: float = np.inf
    ) -> np.ndarray:
        """The (step, car) speeds and gaps, from a speed, a steady leader's speed and a gap."""
        rows, (speed_mps, leader_mps, gap_m) = [], np.outer(start, np.ones(len(ids)))
        for _ in range(round(span_s / STEP_S)):
            closing_mps = speed_mps - leader_mps
            gain_mps = STEP_S * drivers.step(ids, speed_mps, closing_mps, gap_m, STEP_S, limit_mps)
            speed_mps, gap_m = speed_mps + gain_mps, gap_m - (closing_mps + gain_mps / 2) * STEP_S
            rows.append((speed_mps, gap_m))
        return np.transpose(rows, (1, 0, 2))

    new = partial(fhmm_idm.Drivers, model, seed=seed, rules=rules)
    stopping_mps, standing_m = follow(new(), 60, 13.9, 0, 150, limit_mps=13.9)
    usual_m = np.median(follow(merged := new(), 120, 10, 10, 16)[1, -1])
    line_m, speed_mps, drivers = np.full(len(ids), 33.0), np.full(len(ids), 13.9), new()
    hardest_mps2 = np.zeros(len(ids))
    for _ in range(40):  # in steps of 1 s
        gain_mps = drivers.step(ids, speed_mps, 0, np.inf, 1.0, 13.9, line_m)
        hardest_mps2 = np.maximum(hardest_mps2, -gain_mps)
        speed_mps, line_m = speed_mps + gain_mps, line_m - speed_mps - gain_mps / 2
    return {
        "metres left to a sudden red": line_m.mean(),
        "hardest braking for a sudden red": hardest_mps2.mean(),
        "seconds to stand in a queue": (stopping_mps > 0.01).sum(axis=0).mean() * STEP_S,
        "gap in a queue": standing_m[-1].mean(),
        "speed lost to a merge": 10 - follow(merged, 5, 10, 10, usual_m / 2)[0].min(axis=0).mean(),
        "sd of a free speed": follow(new(), 200, 25, 0, np.inf, limit_mps=25)[0, 250:]
        .std(0)
        .mean(),
        "gap after 10 min at 45 m/s": np.median(follow(new(), 600, 45, 45, 60)[1, -1]),
    }


def of_emergencies(model: fhmm_idm.Model, seed: int) -> dict[str, float]:
    rows = pd.read_csv(FOLDER / "emergencies/emergencies.csv").query("half == 'fit'")
    figures = Objective(rows, model).figures(HUMAN_FACTORS, seed)
    found = {f"human {name}": value for name, value in figures.items()}
    for name in STUDIES:
        drivers = ["human"] if name == "glance" else ["human", "model"]
        with tempfile.TemporaryDirectory() as folder:
            options = {"runs": 60, "seed": seed, "drivers": drivers, "workers": 1}
            results = fhmm_idm.study(model, name, folder, **options)
            cells, runs = results.cells, results.runs(["impact_speed_mps", "least_gap_m"])
        if name == "glance":
            found["glance impact speed"] = runs.impact_speed_mps.mean()
            found["glance least gap"] = runs.least_gap_m.median()
        shares = cells.groupby("driver", observed=True).p_collision.mean()
        found |= {f"{name} {driver} collides": share for driver, share in shares.items()}
    return found


def side_road_veh_h(model: fhmm_idm.Model, seed: int) -> float:
    """The cars an hour that a queue gets onto a main road with 700 an hour."""
    places = {"a": (-300, 0), "b": (0, 0), "c": (300, 0), "d": (0, -200)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    edges = "".join(
        f'<edge id="{ends}" from="{ends[0]}" to="{ends[1]}" speed="13.9" priority="{priority}"/>'
        for ends, priority in (("ab", 2), ("bc", 2), ("db", 1))
    )
    routes = '<flow id="main" from="ab" to="bc" period="exp(0.194)" departSpeed="max"/>'
    routes += '<flow id="side" from="db" to="bc" period="4"/>'
    with tempfile.TemporaryDirectory() as folder:
        configuration, served = write_scenario(Path(folder), nodes, edges, routes), 0
        with running(configuration, model, seed, "--max-depart-delay", "5") as sumo:
            while sumo.simulation.getTime() < 1200:
                sumo.simulationStep()
                served += sum(name[0] == "s" for name in sumo.simulation.getArrivedIDList())
    return 3.0 * served


def merging_veh_h(model: fhmm_idm.Model, seed: int) -> float:
    """The cars an hour that get from a lane that ends into the queue of a signal."""
    nodes = '<node id="a" x="0" y="0"/><node id="b" x="300" y="0"/><node id="d" x="600" y="0"/>'
    nodes += '<node id="c" x="400" y="0" type="traffic_light"/>'
    edges = "".join(
        f'<edge id="{ends}" from="{ends[0]}" to="{ends[1]}" speed="13.9" numLanes="{lanes}"/>'
        for ends, lanes in (("ab", 2), ("bc", 1), ("cd", 1))
    )
    routes = "".join(
        f'<flow id="{lane}" from="ab" to="cd" period="2.5" departLane="{lane}"/>' for lane in (0, 1)
    )
    with tempfile.TemporaryDirectory() as folder:
        slow = "--tls.red.time", "60"
        configuration, served = write_scenario(Path(folder), nodes, edges, routes, *slow), 0
        with running(configuration, model, seed, "--max-depart-delay", "5") as sumo:
            while sumo.simulation.getTime() < 1200:
                sumo.simulationStep()
                served += sum(name[0] == "0" for name in sumo.simulation.getArrivedIDList())
    return 3.0 * served


def of_sumo(model: fhmm_idm.Model, seed: int) -> dict[str, float]:
    found = {
        "saturation flow": saturation_flow_veh_h(Trial(model, 50, 0.2, seed, 40)),
        "saturation flow at 1 s": saturation_flow_veh_h(Trial(model, 50, 1.0, seed, 60)),
        "side road": side_road_veh_h(model, seed),
        "merging into a queue": merging_veh_h(model, seed),
        "capacity": capacity_veh_h(Trial(model, 100, 0.2, seed, 3)),
    }
    for town, (network, step_s, longest_s) in TOWNS.items():
        counts = sumo_networks.run(network, step_s, "model", seed, model, longest_s)
        found |= {f"{town} {name}": counts[name] for name in list(counts)[4:]}
    return found


def measure(fits: dict[str, Path], rules: str, seed: int) -> dict[str, float]:
    def without(model: Path | str) -> fhmm_idm.Model:
        values = dict.fromkeys(filter(None, rules.split("+")), "off")
        return fhmm_idm.adjust(model, values) if values else fhmm_idm.load_model(model)

    found = {}
    with collected_warnings():
        for name, path in fits.items():
            found |= of_platoons(name, without(path), seed)
        for measures in (of_pairs, of_manoeuvres, of_emergencies, of_sumo):
            found |= measures(without("default"), seed)
    return found


def main() -> None:
    rules = [name for name, each in DESCRIPTIONS.items() if each.off is not None]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=rules, help="a+b takes both away at once")
    parser.add_argument("--fits", type=Path, default="fits", help="the folder that keeps the fits")
    parser.add_argument("--workers", type=int)
    asked = parser.parse_args()
    asked.fits.mkdir(exist_ok=True)
    fits = {name: asked.fits / f"{name}.nc" for name in PLATOONS}
    for name, path in fits.items():
        if not path.exists():
            fhmm_idm.calibrate(FOLDER / f"platoons/{name}.csv", path)

    with ProcessPoolExecutor(asked.workers, multiprocessing.get_context("spawn")) as pool:
        usual = pd.DataFrame(pool.map(partial(measure, fits, ""), range(1, SEEDS + 1)))
        print(usual.agg(["mean", "std"]).T.to_string(float_format="{:.4g}".format), flush=True)
        least = np.maximum(MOVED_SDS * usual.std(), MOVED_SHARE * usual.mean())
        results = pool.map(partial(measure, fits, seed=1), asked.rules)
        for rule, found in zip(asked.rules, map(pd.Series, results), strict=True):
            moved = found[(found - usual.mean()).abs() > least]
            changes = (f"{name} {usual[name].mean():.4g} to {v:.4g}" for name, v in moved.items())
            print(f"{rule}: {'; '.join(changes) or 'nothing moves'}", flush=True)


if __name__ == "__main__":
    main()
