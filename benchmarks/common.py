"""What the benchmarks share. Import it first: it pins the process to one core."""

import os
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def recordings(name: str, part: str = "episodes") -> Path:
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("FHMM_IDM_DATA", default)) / part / name
    if not path.is_file():
        raise SystemExit(f"This needs {part}/{name}; set FHMM_IDM_DATA to the folder above it.")
    return path


def cpu_seconds(
    calls_by_name: Mapping[str, Callable[[], object]], rounds: int, calls: int = 1
) -> dict[str, float]:
    """The median CPU time a call. They take turns, so a slow spell falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in calls_by_name}
    for _ in range(rounds + 1):
        for name, call in calls_by_name.items():
            began = time.process_time()
            for _ in range(calls):
                call()
            times[name].append((time.process_time() - began) / calls)
    return {name: statistics.median(values[1:]) for name, values in times.items()}


def sweeper(data: object, preset: str, warm_up: int) -> Callable[[], None]:
    """A call that makes one whole 5 x 5 sweep of a chain that has found its start."""
    import numpy as np

    from fhmm_core.calibration.initialisation import search_start
    from fhmm_core.calibration.problem import Problem
    from fhmm_core.calibration.sweep import sweep
    from fhmm_core.data.loading import load_episodes
    from fhmm_core.model.presets import PRESETS

    components, priors, _ = PRESETS[preset]
    problem = Problem.standardised(load_episodes(data, 0.2), 5, 5, components, priors)
    random = np.random.default_rng(0)
    parameters = next(search_start(random, problem))

    def step() -> None:
        nonlocal parameters
        parameters = sweep(random, problem, parameters, parameters.theta).parameters

    for _ in range(warm_up):
        step()
    return step
