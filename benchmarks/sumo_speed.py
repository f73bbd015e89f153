"""The wall time of a whole `simulate` against SUMO's own IDM, and its memory over an hour.

usage: sumo_speed.py [PART...]

A part is one of `PARTS`, or the path of a town's .sumocfg file, which is timed over 600 s. The
environment variable REPEATS sets the rounds of each.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from roads import write_grid, write_ring
from sumo_plugin.connection.process import BACKENDS, sumo_binary
from sumo_plugin.control.modes import CONTROLS

PARTS = ("libsumo", "traci", "large", "memory")
REPEATS = int(os.environ.get("REPEATS", 2))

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


def ratios(
    label: str, peer: Callable[[], Measured], subjects: Mapping[str, Callable[[], Measured]]
) -> None:
    """Each round stands between two of the peer's runs, since a shared machine's speed drifts."""
    before_s = peer().seconds
    for _ in range(REPEATS):
        times_s, after_s = {name: run().seconds for name, run in subjects.items()}, peer().seconds
        found = (f"{name} {2 * s / (before_s + after_s):.2f}" for name, s in times_s.items())
        print(f"{label}: {', '.join(found)} (SUMO's IDM takes {after_s:.0f} s)", flush=True)
        before_s = after_s


def against_idm(name: str, road: Path, end_s: int, backend: str, controls: Sequence[str]) -> None:
    idm = [sumo_binary(), "-c", road, "--default.carfollowmodel", "IDM", "--end", end_s]
    options = "--trajectories", "none", "--backend", backend, "--control"
    runs = {control: partial(ours, road, end_s, *options, control) for control in controls}
    ratios(f"{backend} on {name}", partial(measure, *idm, "--step-length", 0.2), runs)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        grid = write_grid(Path(folder, "grid"), 1000)
        ring, large = (write_ring(Path(folder, str(n)), n, 20, lanes=2) for n in (1000, 10_000))
        for control in CONTROLS:
            ours(ring, 1, "--control", control)  # compiles
        for part in sys.argv[1:] or PARTS:
            if part in BACKENDS:
                for name, road in (("the ring", ring), ("the grid", grid)):
                    against_idm(name, road, 600 if part == "libsumo" else 200, part, CONTROLS)
            elif part == "large":
                against_idm("the ring of 10,000 cars", large, 120, "libsumo", ["sumo"])
            elif part == "memory":
                for end_s in (600, 3600):
                    options = "--control", "sumo", "--trajectories", "none"
                    megabytes = ours(large, end_s, *options, step_s=1).megabytes
                    print(f"Peak of 10,000 cars over {end_s} s: {megabytes:.0f} MB", flush=True)
            else:
                town = Path(
                    shutil.copytree(Path(part).parent, Path(folder, Path(part).parent.name))
                )
                against_idm(town.name, town / Path(part).name, 600, "libsumo", ["sumo"])


if __name__ == "__main__":
    main()
