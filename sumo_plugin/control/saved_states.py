"""States that plain SUMO can load, and from which the drivers can resume.

Each driver is a parameter of its vehicle, as a line of JSON.
"""

import glob
import json
import math
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from sumolib.miscutils import parseTime

from fhmm_core.driving.pool import Pool
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import warn
from sumo_plugin.connection.hooks import release_of
from sumo_plugin.connection.input_files import option_paths
from sumo_plugin.control.cars import NOBODY
from sumo_plugin.control.traffic import Traffic

_ANY_TIME = "<time>"
_CLOSE_M = 10.0
_SUFFIX_SINCE = (1, 26)  # the release of SUMO that brought --output-suffix
Released = Callable[[Integers], AbstractContextManager[None]]  # the registry's
PARAMETER = "fhmm-idm.driver"
FORMAT_VERSION = 2

# The fields of `DriverState` that are kept, and what a sound value lies between.
_RANGES = {
    "driver_effect": (-10, 10),
    "drift": (-10, 10),
    "from_rest_mps2": (0, 100),
    "wait_s": (0, 1e6),
    "clear_for_s": (-10, float("inf")),
    "intended_mps2": (-1e9, 1e9),
}


class SavedStates:
    def __init__(self, traffic: Traffic, pools: Sequence[Pool], released: Released) -> None:
        self._traffic, self._sumo = traffic, traffic.link.sumo
        self._pools, self._released = pools, released
        self._option = self._sumo.simulation.getOption
        times = filter(None, map(str.strip, self._option("save-state.times").split(",")))
        files = option_paths(self._sumo, "save-state.files") or repeat(None)
        self._file_at_ms = dict(zip(map(_milliseconds, times), files, strict=False))
        self._period_ms = _milliseconds(self._option("save-state.period"))
        self._saving = False

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Enclose a call of `saveState` in it. It does not change the run."""
        if self._saving:
            yield
            return
        traffic, cars, link = self._traffic, self._traffic.cars, self._traffic.link
        present = traffic.rows(self._sumo.vehicle.getIDList())
        rows = np.intersect1d(np.flatnonzero(cars.pool != NOBODY), present)
        names = traffic.names(rows)
        link.write("setParameter", names, repeat(PARAMETER), map(self._describe, rows.tolist()))
        self._saving = True
        try:
            with self._released(rows):
                distances = link.read("getLeader", names, _CLOSE_M)
                yield
        finally:
            self._saving = False
            link.write("setParameter", names, repeat(PARAMETER), repeat(""))
        if any(found and found[1] < 0 and found[0] for found in distances):
            warn(
                "In the saved state some cars are closer than minGap, as people are. Load it with "
                "--collision.mingap-factor 0, or SUMO will call that a collision."
            )

    def replacing_sumos(self) -> AbstractContextManager[None]:
        """Enclose a step in it. A state that SUMO's options save in that step becomes ours."""
        return self._replacing_all(paths) if (paths := self._due()) else nullcontext()

    @contextmanager
    def _replacing_all(self, paths: Sequence[Path]) -> Iterator[None]:
        with ExitStack() as replacements:
            for path in paths:
                replacements.enter_context(self._replacing(path))
            yield

    @contextmanager
    def _replacing(self, path: Path) -> Iterator[None]:
        """SUMO adds a time and --output-prefix to the name, so see which file it writes."""
        mark = secrets.token_hex(8)
        ours = path.with_name(mark + "".join(path.suffixes))
        with self.saving():
            self._sumo.simulation.saveState(str(ours))
        before = self._files_like(path)
        try:
            yield
        finally:
            written = [file for file, _ in self._files_like(path).items() - before.items()]
            copies = self._files_like(ours)
            for copy in copies:
                for file in written:
                    shutil.copyfile(copy, file)
                copy.unlink()
        if not (copies and written):
            warn(
                f"SUMO's state {path} cannot be found from here, and its cars will ignore their "
                "leaders in plain SUMO. Give SUMO an absolute path, or call saveState."
            )

    def _files_like(self, path: Path) -> dict[Path, int]:
        """Find the files that SUMO may write for this path, and when each was written."""
        prefix = glob.escape(self._option("output-prefix")).replace("TIME", "*")
        stem, dot, extension = path.name.partition(".")
        suffix = self._option("output-suffix") if release_of(self._sumo) >= _SUFFIX_SINCE else ""
        suffix = glob.escape(suffix).replace("TIME", "*")
        name = f"{glob.escape(stem)}{suffix}{glob.escape(dot + extension)}".replace(_ANY_TIME, "*")
        found = glob.glob(f"{glob.escape(str(path.parent))}/{prefix}{name}")  # noqa: PTH207
        return {Path(file): Path(file).stat().st_mtime_ns for file in found}

    def _describe(self, row: int) -> str:
        traffic, cars = self._traffic, self._traffic.cars
        change_mps = np.nan_to_num(cars.commanded_mps[row] - cars.speed_mps[row])
        pool = self._pools[cars.pool[row]]
        return describe(pool, cars.slot[row], float(change_mps / traffic.step_s))

    def _due(self) -> list[Path]:
        if not self._file_at_ms and self._period_ms <= 0:
            return []
        now_ms, paths = round(1000 * self._sumo.simulation.getTime()), set()
        prefix, suffix = self._option("save-state.prefix"), self._option("save-state.suffix")
        numbered = Path(f"{prefix}_{_ANY_TIME}{suffix}")
        if now_ms in self._file_at_ms:
            paths.add(self._file_at_ms[now_ms] or numbered)
        if self._period_ms > 0 and now_ms % self._period_ms == 0:
            paths.add(numbered)
        return list(paths)


def _milliseconds(time: str) -> int:
    return round(1000 * float(parseTime(time)))


def describe(pool: Pool, slot: int, acceleration_mps2: float) -> str:
    """The acceleration is the one for the step that is to come."""
    driver: Any = pool.drivers[slot]
    values = {name: driver[name].item() for name in ("behaviour", "state", "queued", *_RANGES)}
    values["discharge_weight"] = driver["situation"]["discharge_weight"].item()
    if math.isnan(values["intended_mps2"]):  # it has never set a speed, as under SUMO's control
        values["intended_mps2"] = 0.0
    head = {"format_version": FORMAT_VERSION, "model": pool.fingerprint}
    return json.dumps(
        head | values | {"acceleration_mps2": acceleration_mps2}, separators=(",", ":")
    )


def resume(pool: Pool, slot: int, text: str, step_s: float) -> bool:
    """Turn a new driver into the one described, unless that is damaged or another model's."""
    driver: Any = pool.drivers[slot]
    try:
        saved = _migrated(json.loads(text), pool, driver)
        if (saved["format_version"], saved["model"]) != (FORMAT_VERSION, pool.fingerprint):
            return False
        ranges = _RANGES | {"discharge_weight": (0, 1), "acceleration_mps2": (-100, 100)}
        ranges |= {
            "behaviour": (0, pool.draws - 1),
            "state": (0, pool.states - 1),
            "queued": (0, 1),
        }
        if not all(low <= saved[name] <= high for name, (low, high) in ranges.items()):
            return False
    except (ValueError, TypeError, KeyError, RecursionError):
        return False
    driver["situation"]["discharge_weight"] = saved["discharge_weight"]
    for name in ranges.keys() - {"discharge_weight"}:
        driver[name] = saved[name]
    driver["regime"] = driver["state"] // pool.scenarios
    driver["until_decision_s"] = step_s  # it had decided on that step already
    return True


def _migrated(saved: Any, pool: Pool, new_driver: Any) -> Any:
    """Version 1 knows its model by theta alone, which `match` leaves as it is.

    So its wait may be another model's. The new driver keeps its own if this model is a matched one,
    or if the seed has made it the same person, whose wait is then the right one in any case.
    """
    theta = pool.model.draws.theta.astype("<f8")
    if saved["format_version"] != 1 or saved["model"] != zlib.crc32(theta.tobytes()):
        return saved
    if pool.model.flow_match or saved["from_rest_mps2"] == new_driver["from_rest_mps2"] > 0:
        saved["wait_s"] = new_driver["wait_s"]
    return saved | {"format_version": FORMAT_VERSION, "model": pool.fingerprint}
