"""Time a sweep and the memory of a whole fit, on the data and on ten times the data."""

from common import cpu_seconds, recordings, sweeper  # isort: skip

import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import fhmm_idm


def repeated(times: int) -> pd.DataFrame:
    table = pd.read_csv(recordings("i80-train.csv"))
    return pd.concat(table.assign(episode_id=table.episode_id + f"/{n}") for n in range(times))


def peak_megabytes(times: int, draws: int) -> float:
    warnings.simplefilter("ignore")
    fhmm_idm.calibrate(repeated(times), chains=2, workers=2, burn_in=0, draws=draws)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    for times, draws in ((1, 50), (10, 50), (10, 500)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            megabytes = fresh.submit(peak_megabytes, times, draws).result()
        print(f"{times:2} x rows, 2 chains of {draws:3} draws: peak memory {megabytes:.0f} MB")
    for preset in ("paper", "drive"):
        sweepers = {f"{times}": sweeper(repeated(times), preset, warm_up=60) for times in (1, 10)}
        seconds = cpu_seconds(sweepers, rounds=25, calls=4)
        print(f"{preset}: ten times the rows take {seconds['10'] / seconds['1']:.1f} times as long")


if __name__ == "__main__":
    main()
