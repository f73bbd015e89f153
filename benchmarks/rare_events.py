"""The rare-event estimate against brute force, at a probability of about 1e-4."""

import json
import tempfile
from typing import Any

import numpy as np

import fhmm_idm

PLAIN_RUNS, WEIGHTED_RUNS, SEEDS = 4_000_000, 10_000, 40
REACTION = {"distribution": "lognormal", "median": 0.35, "log_sd": 0.25}
CASES = {
    "a drawn reaction time": {
        "speed_kmh": 70,
        "braking_mps2": 6,
        "headway_s": 2,
        "reaction_time_s": REACTION,
    },
    "only the drivers differ": {"speed_kmh": 50, "braking_mps2": 6, "reaction_time_s": 0.2},
}


def estimate(parameters: dict[str, Any], **settings: Any) -> tuple[Any, int]:
    """The cell's figures, and all the runs that they took."""
    study = {"scenario": "lead-braking", "duration_s": 10, "warm_up_s": 10, **settings}
    study["parameters"] = parameters | {"max_braking_mps2": 7.6}
    with tempfile.TemporaryDirectory() as folder:
        results = fhmm_idm.study(
            "default-0.1", study, folder, workers=1 if "seed" in study else None
        )
        search_runs = json.loads((results.folder / "study.json").read_text()).get("search_runs", 0)
        return results.cells.iloc[0], settings["runs"] + search_runs


def main() -> None:
    for name, parameters in CASES.items():
        plain = estimate(parameters, runs=PLAIN_RUNS)[0]
        settings = {"runs": WEIGHTED_RUNS, "rare_events": True}
        cells, runs = zip(
            *(estimate(parameters, seed=n + 1, **settings) for n in range(SEEDS)), strict=True
        )
        found = np.array([cell.p_collision for cell in cells])
        mean, sd = found.mean(), found.std(ddof=1)
        covered = sum(cell.p_collision_low < mean < cell.p_collision_high for cell in cells)
        print(
            f"{name}:\n  brute force {plain.p_collision:.3g} ({plain.p_collision_low:.3g} to "
            f"{plain.p_collision_high:.3g})\n  weighted {mean:.3g}, with sd {sd:.2g} over {SEEDS} "
            f"seeds of {np.mean(runs):,.0f} runs; {covered} intervals hold that mean\n  plain "
            f"sampling needs {mean * (1 - mean) / sd**2 / np.mean(runs):.0f} times the runs",
            flush=True,
        )


if __name__ == "__main__":
    main()
