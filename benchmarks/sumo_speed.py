"""The wall time of a whole `simulate` against SUMO's own IDM, and its memory over an hour."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

from roads import write_grid, write_ring
from sumo_plugin.connection.binaries import sumo_binary
from sumo_plugin.connection.process import BACKENDS

REPEATS = 2

_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


class Measured(NamedTuple):
    seconds: float  # from start to exit
    megabytes: float  # at the peak of the largest process


def measure(*command: object) -> Measured:
    began = time.perf_counter()
    megabytes = subprocess.check_output([sys.executable, "-c", _PEAK, *map(str, command)])
    return Measured(time.perf_counter() - began, float(megabytes))


def ours(road: Path, end_s: int, *options: str, step_s: float = 0.2) -> Measured:
    command = sys.executable, "-m", "fhmm_idm", "simulate", "default", road, *options
    return measure(
        *command, "-o", road.parent / "out", "--", "--end", end_s, "--step-length", step_s
    )


def ratios(label: str, peer: Callable[[], Measured], subject: Callable[[], Measured]) -> None:
    """Each run stands between two of the peer's, since a shared machine's speed drifts."""
    before_s, found = peer().seconds, []
    for _ in range(REPEATS):
        seconds, after_s = subject().seconds, peer().seconds
        found.append(f"{2 * seconds / (before_s + after_s):.1f}")
        before_s = after_s
    print(f"{label}: {', '.join(found)} (the peer takes {before_s:.0f} s)", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        grid = write_grid(Path(folder, "grid"), 1000)
        ring, large = (write_ring(Path(folder, str(n)), n, 20, lanes=2) for n in (1000, 10_000))
        ours(ring, 1)  # compiles
        for end_s in (600, 3600):
            print(
                f"Peak over {end_s} s: {ours(ring, end_s, step_s=1).megabytes:.0f} MB", flush=True
            )
        ratios("10,000 cars over 1,000", partial(ours, ring, 120), partial(ours, large, 120))
        for backend, (name, road) in product(BACKENDS, (("ring", ring), ("grid", grid))):
            end_s = 600 if backend == "libsumo" else 200
            idm = sumo_binary(), "-c", road, "--default.carfollowmodel", "IDM", "--end", end_s
            run = partial(ours, road, end_s, "--trajectories", "none", "--backend", backend)
            ratios(f"{backend} on the {name}, over SUMO's IDM", partial(measure, *idm), run)


if __name__ == "__main__":
    main()
