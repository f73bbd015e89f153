"""The time of a whole `study` command: in both engines, and for an assistant in real crashes."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("FHMM_IDM_DATA", ROOT.parent / "shared" / "data")).resolve()

STUDY = """
scenario = "lead-braking"
duration_s = 30
[parameters]
speed_kmh = { distribution = "uniform", low = 12, high = 128 }
braking_mps2 = { distribution = "uniform", low = 0.5, high = 9.3 }
headway_s = 2
reaction_time_s = 0.75
max_braking_mps2 = 7.6
"""


def run(engine: str, runs: int, driver: str = "model") -> tuple[float, float]:
    """Seconds, and the most megabytes that all of its processes held together."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY)
        command = [sys.executable, "-m", "fhmm_idm", "study", "default", "study.toml", "-o", "out"]
        command += ["--engine", engine, "--runs", str(runs), "--drivers", driver]
        began_s, most = time.perf_counter(), 0
        with psutil.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as study:
            while study.poll() is None:
                with suppress(psutil.Error):
                    family = [study, *study.children(recursive=True)]
                    most = max(most, sum(one.memory_info().rss for one in family))
                time.sleep(0.1)
        assert Path(folder, "out", "runs.parquet").exists()
        return time.perf_counter() - began_s, most / 1e6


def crashes() -> tuple[float, float]:
    """Seconds for the page on the synthetic crashes, with the example assistant and without."""
    example, seconds = [sys.executable, str(ROOT / "examples" / "crash_cases.py")], []
    command = [sys.executable, "-m", "fhmm_idm", "study", "default", "crashes", "-o", "out"]
    command += ["--cases", "cases.csv", "--report", "page.html", "--overwrite"]
    assisted = ["--assistant", "aeb", "--controller"]
    assisted += ["aeb=fhmm_idm.tutorials.assistant:emergency_brake"]
    with tempfile.TemporaryDirectory() as folder:
        run_there = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        run_there([*example, str(DATA / "crashes" / "synthetic_scenarios.csv")])
        for more in (assisted, []):
            began_s = time.perf_counter()
            run_there(command + more)
            seconds.append(time.perf_counter() - began_s)
    return seconds[0], seconds[1]


def main() -> None:
    run("native", 10), run("sumo", 10)  # compiles
    sumo_s = run("sumo", 1000)[0] / 1000
    print(f"SUMO engine: {1e3 * sumo_s:.1f} ms a run, over 1,000")
    for runs, driver in ((100_000, "model"), (100_000, "human"), (1_000_000, "model")):
        seconds, megabytes = run("native", runs, driver)
        print(
            f"{runs:,} runs of {driver}: {seconds:.1f} s, {sumo_s * runs / seconds:.0f} times the "
            f"SUMO engine's rate; {megabytes:.0f} MB"
        )
    with_s, without_s = crashes()
    print(
        f"The crashes' page: {with_s:.0f} s, {with_s / without_s:.1f} times that with no assistant"
    )


if __name__ == "__main__":
    main()
