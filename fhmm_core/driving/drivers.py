"""Many drivers at once, known by their ids, for a simulator to step."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fhmm_core.driving.pool import Pool
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.driving.state import Road
from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Flags, Floats, Integers, from_columns
from fhmm_core.support.errors import InputError, one_or_many, require_between, require_seed
from fhmm_core.support.files import StrPath

SIMULATION_STEP_RANGE_S = (0.001, 1.0)
_FASTEST_MPS = 1000.0


class Drivers:
    """Regime-switching drivers for your own simulator. Each id is one person.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        seed: With a car's id, it decides all of that driver's randomness.
        rules: The drivers' limits, reaction time and collision guard.

    Attributes:
        steps: The vehicle-steps so far.
        guard_steps: Those in which the collision guard cut the speed.
        fallback_steps: Those outside the calibrated range, where the fallback rule drives.
    """

    def __init__(
        self, model: Model | StrPath, *, seed: int = 0, rules: DrivingRules | None = None
    ) -> None:
        require_seed(seed)
        self.model = load_model(model)
        self.steps = self.guard_steps = self.fallback_steps = 0
        self._pool = Pool(self.model, int(seed), rules or DrivingRules())
        self._slot_of: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._slot_of)

    def step(
        self,
        ids: Sequence[str],
        speed_mps: ArrayLike,
        relative_speed_mps: ArrayLike,
        gap_m: ArrayLike,
        step_s: float,
        speed_limit_mps: ArrayLike = np.inf,
        stop_line_m: ArrayLike = np.inf,
    ) -> Floats:
        """Let every driver decide once. A new id gets a new driver.

        Args:
            ids: The cars' ids.
            speed_mps: Each car's speed.
            relative_speed_mps: Its speed minus its leader's.
            gap_m: The gap from bumper to bumper; infinite with no leader.
            step_s: Your simulator's step in seconds, up to 1.
            speed_limit_mps: Each car's speed limit.
            stop_line_m: The distance to a line at which the car must stop, such as a red light's. A
                negative one is behind it.

        Returns:
            Each car's acceleration in m/s² over the next step. It never takes a speed below 0.
        """
        require_between("step_s", step_s, *SIMULATION_STEP_RANGE_S)
        if isinstance(ids, str) or len(set(ids)) != len(ids):
            raise InputError("ids must be a list that names each car once.")
        speed = _column("speed_mps", speed_mps, ids)
        relative_speed = _column("relative_speed_mps", relative_speed_mps, ids)
        gap, limit = _column("gap_m", gap_m, ids), _column("speed_limit_mps", speed_limit_mps, ids)
        _require(np.abs(speed) < _FASTEST_MPS, ids, "speed_mps is not a car's speed")
        usable = (np.abs(relative_speed) < _FASTEST_MPS) | (gap == np.inf)
        _require(usable, ids, "relative_speed_mps is not a car's relative speed")
        _require(gap > -np.inf, ids, "gap_m is not a number; give inf for no leader")
        _require(limit >= 0, ids, "speed_limit_mps is negative or not a number; give inf for none")
        line = _column("stop_line_m", stop_line_m, ids)
        _require(~np.isnan(line), ids, "stop_line_m is not a number; give inf for none")

        slots = self._slots(ids, create=True)
        roads = from_columns(Road, speed, speed - relative_speed, gap, limit, line)
        later_mps = self._pool.step(slots, roads, step_s)
        self.steps += len(slots)
        self.guard_steps += int(self._pool.drivers.guarded[slots].sum())
        self.fallback_steps += int(self._pool.drivers.outside[slots].sum())
        return np.asarray((later_mps - speed) / step_s)

    def regimes(self, ids: Sequence[str]) -> Integers:
        """Each car's regime at its last step, numbered from 1 as in the summary.

        Args:
            ids: The cars' ids, or one id.
        """
        return self._pool.labels(self._slots(one_or_many(ids), create=False))[0]

    def scenarios(self, ids: Sequence[str]) -> Integers:
        """Each car's scenario at its last step, numbered from 1.

        Args:
            ids: The cars' ids, or one id.
        """
        return self._pool.labels(self._slots(one_or_many(ids), create=False))[1]

    def remove(self, ids: Iterable[str]) -> None:
        """Forget cars that have left. Unknown ids are ignored.

        Args:
            ids: The cars' ids, or one id.
        """
        known = filter(self._slot_of.__contains__, one_or_many(ids))
        self._pool.remove(map(self._slot_of.pop, known))

    def _slots(self, ids: Sequence[str], create: bool) -> Integers:
        if new := [name for name in ids if name not in self._slot_of]:
            if not create:
                raise InputError(
                    f"There is no driver {new[0]!r}; a car gets one at its first step."
                )
            slots = self._pool.add([str(name) for name in new])
            self._slot_of.update(zip(new, slots.tolist(), strict=True))
        return np.fromiter(map(self._slot_of.__getitem__, ids), np.int64, len(ids))


def _column(name: str, values: ArrayLike, ids: Sequence[str]) -> Floats:
    column = np.empty(len(ids))
    try:
        column[:] = values
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or one for each of {len(ids)} ids.") from None
    return column


def _require(holds: Flags, ids: Sequence[str], otherwise: str) -> None:
    if not holds.all():
        raise InputError(f"Car {ids[int(holds.argmin())]!r}: {otherwise}.")
