"""Twenty drivers on a 260 m ring, beside the real ones of arizona-ring.csv.

usage: ring_experiment.py ARIZONA-RING.csv [PICTURE.png]
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fhmm_idm
from roads import wave_speed_kmh

RING_M, STEP_S, SETTLED_S, LAG_S, CELL_M = 260.0, 0.2, 100.0, 10.0, 0.5
LIMIT_MPS = 11.0  # assumed, for the curve
SEEDS = range(10)


def recorded(path: str) -> tuple[np.ndarray, np.ndarray]:
    """(step, car) speeds and gaps, with each car followed by the next."""
    table = pd.read_csv(path)
    table["leader_mps"] = table.speed_mps - table.relative_speed_mps
    wide = table.pivot(index="time_s", columns="episode_id").dropna().iloc[::2]
    speeds, leaders = wide["speed_mps"], wide["leader_mps"]
    order = [speeds.columns[0]]
    while len(order) < len(speeds.columns):
        order.append(leaders.sub(speeds[order[-1]], axis=0).abs().mean().idxmin())
    return speeds[order].to_numpy(), wide["gap_m"][order].to_numpy()


def simulated(
    model: str, gap_m: np.ndarray, steps: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    drivers, ids = fhmm_idm.Drivers(model, seed=seed), list(map(str, range(len(gap_m))))
    speed_mps, rows = np.zeros(len(ids)), []
    for _ in range(steps):
        rows.append((speed_mps, gap_m))
        closing_mps = speed_mps - np.roll(speed_mps, 1)
        gain_mps = STEP_S * drivers.step(ids, speed_mps, closing_mps, gap_m, STEP_S, LIMIT_MPS)
        moved_m = (speed_mps + gain_mps / 2) * STEP_S
        speed_mps, gap_m = speed_mps + gain_mps, gap_m + np.roll(moved_m, 1) - moved_m
    speeds_mps, gaps_m = np.transpose(rows, (1, 0, 2))
    return speeds_mps, gaps_m


def positions_m(speed_mps: np.ndarray, gap_m: np.ndarray) -> np.ndarray:
    spacing_m = gap_m + (RING_M - gap_m.sum(axis=1, keepdims=True)) / gap_m.shape[1]
    first_m = np.cumsum(speed_mps[:, :1], axis=0) * STEP_S
    return (first_m + spacing_m[:, :1] - np.cumsum(spacing_m, axis=1)) % RING_M


def figures(speed_mps: np.ndarray, gap_m: np.ndarray) -> dict[str, float]:
    settled, lag = round(SETTLED_S / STEP_S), round(LAG_S / STEP_S)
    speeds, places = speed_mps[settled:], positions_m(speed_mps, gap_m)[settled:]
    return {
        "mean speed, m/s": speeds.mean(),
        "sd of speeds, m/s": speeds.std(),
        "share standing": np.mean(speeds < 0.5),
        "waves upstream, km/h": wave_speed_kmh(places, speeds, RING_M, CELL_M, lag, STEP_S),
    }


def main() -> None:
    real = recorded(sys.argv[1])
    runs = {"the real drivers": [real]}
    for model in ("default", "default-0.2"):
        runs[model] = [simulated(model, real[1][0], len(real[0]), seed) for seed in SEEDS]
    for name, each in runs.items():
        table = pd.DataFrame([figures(*run) for run in each])
        print(name, table.describe().loc[["min", "50%", "max"]].round(2), sep="\n")
    figure = Figure(figsize=(10, 6), dpi=100, layout="constrained")
    axes = figure.subplots(2, sharex=True)
    typical = sorted(runs["default"], key=lambda run: run[0].mean())[len(SEEDS) // 2]
    titles = (
        "Real drivers (Work Research Group, CC BY-SA 3.0)",
        "fhmm-idm default, the seed with the median speed",
    )
    for axis, title, (speed_mps, gap_m) in zip(axes, titles, (real, typical), strict=True):
        time_s = np.indices(speed_mps.shape)[0] * STEP_S
        dots = axis.scatter(
            time_s, positions_m(speed_mps, gap_m), 1, speed_mps, vmin=0, vmax=8, lw=0
        )
        axis.set(
            title=title, ylabel="Position on the ring (m)", ylim=(0, RING_M), xlim=(0, time_s.max())
        )
    axes[1].set_xlabel("Time (s)")
    figure.colorbar(dots, ax=axes, label="Speed (m/s)", extend="max")
    figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "ring-experiment.png")


if __name__ == "__main__":
    main()
