"""The wall time of a whole `simulate` against SUMO's own IDM, and its memory over an hour."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from roads import write_grid, write_ring
from sumo_plugin.binaries import sumo_binary

_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def measure(*command: object) -> tuple[float, float]:
    """Seconds from start to exit, and the peak megabytes of the largest process."""
    began = time.perf_counter()
    megabytes = subprocess.check_output([sys.executable, "-c", _PEAK, *map(str, command)])
    return time.perf_counter() - began, float(megabytes)


def ours(road: Path, end_s: int, *options: str, step_s: float = 0.2) -> tuple[float, float]:
    command = sys.executable, "-m", "fhmm_idm", "simulate", "default", road, *options
    return measure(
        *command, "-o", road.parent / "out", "--", "--end", end_s, "--step-length", step_s
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        grid = write_grid(Path(folder, "grid"), 1000)
        ring, large = (write_ring(Path(folder, str(n)), n, 20, lanes=2) for n in (1000, 10_000))
        ours(ring, 1)  # compiles
        for name, road in (("signalised grid", grid), ("ring", ring)):
            idm = "--default.carfollowmodel", "IDM", "--end", 600
            peer_s, _ = measure(sumo_binary(), "-c", road, *idm)
            print(f"1,000 cars on a {name} for 600 s: SUMO's IDM takes {peer_s:.1f} s")
            for label, options in (
                ("libsumo, no trajectories", ["--trajectories", "none"]),
                ("libsumo, CSV of every step", []),
                ("traci, no trajectories", ["--trajectories", "none", "--backend", "traci"]),
            ):
                print(f"  {label:28}{ours(road, 600, *options)[0] / peer_s:5.1f} x", flush=True)
        small_s, large_s = (ours(road, 120)[0] for road in (ring, large))
        print(f"120 s on the ring: 10,000 cars take {large_s / small_s:.1f} times as long as 1,000")
        for end_s in (600, 3600):
            print(f"Peak memory over {end_s} s: {ours(ring, end_s, step_s=1)[1]:.0f} MB")


if __name__ == "__main__":
    main()
