"""The whole `convert` command on generated NGSIM files, against pandas merely reading them.

With the argument `paths`, it only times pairing along paths.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fhmm_idm

FRAMES, PLATOON, PERIOD_VEHICLES = 600, 20, 2_000


def period(number: int) -> pd.DataFrame:
    """1.2 million shuffled, noisy rows in the portal's layout."""
    random = np.random.default_rng(number)
    vehicle, step = np.divmod(random.permutation(PERIOD_VEHICLES * FRAMES), FRAMES)
    place, frame = vehicle % PLATOON, step + vehicle // PLATOON * 80
    phase = 0.035 * step - 0.6 * place
    position_ft = 2000 - 80 * place + 4 * step + 30 * np.sin(phase)
    spacing_ft = np.where(place > 0, 80 + 30 * (np.sin(phase + 0.6) - np.sin(phase)), 0)
    speed_ftps = 40 + 10.5 * np.cos(phase) + random.normal(0, 0.3, len(step))
    columns = {
        "Vehicle_ID": vehicle + 1, "Frame_ID": frame, "Total_Frames": FRAMES,
        "Global_Time": 1_113_433_135_300 + 900_000 * number + 100 * frame,
        "Local_X": random.normal(18, 1, len(step)), "Local_Y": position_ft,
        "Global_X": 6_042_842 + position_ft / 7, "Global_Y": 2_133_117 + position_ft,
        "v_length": 14.5, "v_Width": 6.4, "v_Class": 2, "v_Vel": speed_ftps.round(2),
        "v_Acc": (-3.675 * np.sin(phase)).round(2), "Lane_ID": vehicle // PLATOON % 6 + 1,
        **dict.fromkeys(["O_Zone", "D_Zone", "Int_ID", "Section_ID", "Direction", "Movement"]),
        "Preceding": np.where(place > 0, vehicle, 0), "Following": vehicle + 2,
        "Space_Headway": spacing_ft.round(2), "Time_Headway": (spacing_ft / speed_ftps).round(2),
        "Location": "i-80",
    }  # fmt: skip
    return pd.DataFrame(columns).round(3)


def run(*arguments: str) -> tuple[float, float]:
    """Seconds and peak gigabytes of a Python process."""
    began_s = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began_s, usage.ru_maxrss / 1e6


def compare(path: Path, label: str, rounds: int, **reading: object) -> None:
    for _ in range(rounds):
        seconds, gigabytes = run("-m", "fhmm_idm", "convert", str(path), "-o", f"{path}.out")
        print(f"{label}: {seconds:.1f} s, {gigabytes:.1f} GB", end="")
        if rounds > 1:
            peer_s = run("-c", f"import pandas; pandas.read_csv({str(path)!r}, **{reading})")[0]
            began_s = time.perf_counter()
            fhmm_idm.convert(path, f"{path}.out")
            between_s = time.perf_counter()
            pd.read_csv(path, **reading)
            as_functions = (between_s - began_s) / (time.perf_counter() - between_s)
            print(f"; {seconds / peer_s:.1f} times pandas, {as_functions:.1f} as functions", end="")
        print(flush=True)


def circles(rows: int) -> pd.DataFrame:
    """Rings of 20 cars, side by side and all at once, so that more rows are also more crowded."""
    vehicle, step = np.divmod(np.arange(rows), 500)
    phase = 0.035 * step - 0.6 * (vehicle % PLATOON)
    driven_m = 1.2 * step - 25 * (vehicle % PLATOON) + 6 * np.sin(phase)
    place = 100 * np.exp(1j * driven_m / 100) + 230 * (vehicle // PLATOON)
    columns = {"id": vehicle, "time": step / 10, "x": place.real, "y": place.imag}
    return pd.DataFrame(columns).assign(speed=12 + 2.1 * np.cos(phase), length=4.5)


def pairing_along_paths() -> None:
    fhmm_idm.convert(circles(10_000))  # compiles
    seconds = []
    for rows in (100_000, 1_000_000):
        table, began_s = circles(rows), time.perf_counter()
        kept = len(fhmm_idm.convert(table).episodes)
        seconds.append(time.perf_counter() - began_s)
        print(f"Pairing {rows:,} rows along paths, into {kept:,}: {seconds[-1]:.2f} s")
    print(f"Ten times the rows take {seconds[1] / seconds[0]:.1f} times as long", flush=True)


def main() -> None:
    pairing_along_paths()
    if sys.argv[1:] == ["paths"]:
        return
    with tempfile.TemporaryDirectory() as folder:
        portal, bare = Path(folder, "portal.csv"), Path(folder, "bare.txt")
        (first := period(0)).to_csv(portal, index=False)
        compare(portal, "1.2 million rows, the portal's layout", 3)
        first = first.dropna(axis=1).iloc[:, :18].sort_values(["Vehicle_ID", "Frame_ID"])
        first.to_csv(bare, sep=" ", index=False, header=False)
        compare(bare, "the same, sorted and without a header", 3, sep=r"\s+", header=None)
        for number in range(1, 10):
            period(number).to_csv(portal, index=False, header=False, mode="a")
        compare(portal, "12 million rows", 1)


if __name__ == "__main__":
    main()
