"""States that plain SUMO can load, and from which the drivers can resume."""

import glob
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import repeat
from pathlib import Path

import numpy as np
from sumolib.miscutils import parseTime

from fhmm_core.support.errors import warn
from sumo_plugin.connection.input_files import option_paths
from sumo_plugin.control.registry import DriverRegistry
from sumo_plugin.control.saved_drivers import PARAMETER, describe
from sumo_plugin.control.traffic import NOBODY, Traffic

_ANY_TIME = "<time>"
_CLOSE_M = 10.0


class SavedStates:
    def __init__(self, traffic: Traffic, registry: DriverRegistry) -> None:
        self._traffic, self._registry, self._sumo = traffic, registry, traffic.link.sumo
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
            with self._registry.handover.released(rows):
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

    @contextmanager
    def replacing_sumos(self) -> Iterator[None]:
        """Enclose a step in it. A state that SUMO's options save in that step becomes ours."""
        with ExitStack() as replacements:
            for path in self._due():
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
        """With the times at which they were written."""
        prefix = glob.escape(self._option("output-prefix")).replace("TIME", "*")
        stem, dot, extension = path.name.partition(".")
        suffix = glob.escape(self._option("output-suffix")).replace("TIME", "*")
        name = f"{glob.escape(stem)}{suffix}{glob.escape(dot + extension)}".replace(_ANY_TIME, "*")
        found = glob.glob(f"{glob.escape(str(path.parent))}/{prefix}{name}")  # noqa: PTH207
        return {Path(file): Path(file).stat().st_mtime_ns for file in found}

    def _describe(self, row: int) -> str:
        traffic, cars = self._traffic, self._traffic.cars
        change_mps = np.nan_to_num(cars.commanded_mps[row] - cars.speed_mps[row])
        pool = self._registry.pools[cars.pool[row]]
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
