"""The wall time of a whole `simulate` against SUMO's own IDM, and its memory over an hour."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from roads import write_ring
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


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rings = {
            cars: write_ring(folder / str(cars), cars, cars_a_km=20, lanes=2)
            for cars in (1000, 10_000)
        }

        def ours(cars: int, end_s: int, *options: str) -> tuple[float, float]:
            command = sys.executable, "-m", "fhmm_idm", "simulate", "default", rings[cars]
            return measure(*command, "-o", folder / "out", *options, "--", "--end", end_s)

        ours(1000, 1)  # compiles
        idm = sumo_binary(), "-c", rings[1000], "--default.carfollowmodel", "IDM", "--end", 600
        none = "--trajectories", "none"
        contestants = {
            "SUMO's IDM, no output": lambda: measure(*idm),
            "libsumo, no trajectories": lambda: ours(1000, 600, *none),
            "libsumo, CSV of every step": lambda: ours(1000, 600),
            "traci, no trajectories": lambda: ours(1000, 600, *none, "--backend", "traci"),
            "traci, CSV of every step": lambda: ours(1000, 600, "--backend", "traci"),
        }
        rounds = [{name: run()[0] for name, run in contestants.items()} for _ in range(3)]
        seconds = {name: sorted(times[name] for times in rounds)[1] for name in contestants}
        print("1,000 cars on two lanes, 600 s in steps of 0.2 s; the median of 3 runs")
        for label, value in seconds.items():
            print(f"{label:28}{value:6.1f} s{value / next(iter(seconds.values())):6.2f} x")
        ratio = ours(10_000, 600)[0] / seconds["libsumo, CSV of every step"]
        print(f"10,000 cars take {ratio:.1f} times as long as 1,000")
        for end_s in (600, 3600):
            print(f"Peak memory over {end_s} s: {ours(1000, end_s)[1]:.0f} MB")


if __name__ == "__main__":
    main()
