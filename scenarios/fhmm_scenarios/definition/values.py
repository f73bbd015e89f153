"""The value of a parameter in a study: a number, a grid of numbers, or a distribution."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, require_between
from fhmm_core.support.settings_files import require_known

MAX_CELLS = 100_000
UNSET = math.nan

_REQUIRED_KEYS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "log_sd"),
}
_LEAST_MASS = 1e-3


class Parameter(NamedTuple):
    lowest: float
    highest: float
    default: float | None = None  # None: it must be given. UNSET: it may be left open.


class Distribution(NamedTuple):
    """It is cut off at `low` and `high`."""

    kind: str
    low: float
    high: float
    centre: float = 0.0  # with `spread`, of the value or of its logarithm
    spread: float = 1.0

    def at(self, normal: Floats) -> Floats:
        """The values with the quantiles of these standard normal numbers."""
        if self.kind == "uniform":
            return np.asarray(self.low + (self.high - self.low) * ndtr(normal))
        below, above = self.levels()
        values = self.centre + self.spread * ndtri(below + (above - below) * ndtr(normal))
        values = np.exp(values) if self.kind == "lognormal" else values
        return np.asarray(np.clip(values, self.low, self.high))

    def levels(self) -> tuple[float, float]:
        """The probabilities under `low` and under `high`, before the cut.

        scipy.stats.truncnorm takes 20 times as long, and a second to import in every worker.
        """
        ends = np.array([self.low, self.high])
        if self.kind == "lognormal":
            ends = np.log(np.maximum(ends, 1e-300))
        below, above = ndtr((ends - self.centre) / self.spread)
        return below, above

    def __str__(self) -> str:
        shape = f" with mean {self.centre:g} and sd {self.spread:g}" * (self.kind == "normal")
        if self.kind == "lognormal":
            shape = f" with median {math.exp(self.centre):g} and log_sd {self.spread:g}"
        return f"{self.kind}{shape} from {self.low:g} to {self.high:g}"


Value = list[float] | Distribution  # a single number is a grid of one


def parse_value(key: str, given: Any, parameter: Parameter) -> Value:
    """`key` starts each message."""
    if isinstance(given, dict) and "distribution" in given:
        return _distribution(key, given, parameter)
    if isinstance(given, dict):
        given = _range(key, given)
    grid = given if isinstance(given, list) else [given]
    if not grid:
        raise InputError(f"{key} is an empty list; give it at least one number.")
    return list(dict.fromkeys(_number(key, one, *parameter[:2]) for one in grid))


def _number(key: str, given: Any, lowest: float = -1e6, highest: float = 1e6) -> float:
    if isinstance(given, bool) or not isinstance(given, Real):
        raise InputError(f"{key} must be a number, not {given!r:.40}.")
    require_between(key, given, lowest, highest)  # type: ignore[arg-type]
    return float(given)


def _range(key: str, table: dict[str, Any]) -> list[float]:
    if set(table) != {"low", "high", "step"}:
        raise InputError(
            f"{key} must have low, high and step for a grid, or a distribution: "
            f"{', '.join(_REQUIRED_KEYS)}."
        )
    low = _number(f"{key}.low", table["low"])
    high = _number(f"{key}.high", table["high"], low)
    step = _number(f"{key}.step", table["step"], max((high - low) / MAX_CELLS, 1e-6))
    return [round(low + step * n, 9) for n in range(int((high - low) / step + 1e-9) + 1)]


def _distribution(key: str, table: dict[str, Any], parameter: Parameter) -> Distribution:
    if not isinstance(kind := table["distribution"], str) or kind not in _REQUIRED_KEYS:
        raise InputError(
            f"{key}.distribution: there is no {kind!r:.40}; choose from "
            f"{', '.join(_REQUIRED_KEYS)}."
        )
    required = _REQUIRED_KEYS[kind]
    require_known(table, dict.fromkeys(["distribution", *required, "low", "high"]), f"{key}.")
    if not set(required) <= set(table):
        raise InputError(f"{key}: a {kind} distribution needs {' and '.join(required)}.")
    low = _number(f"{key}.low", table.get("low", parameter.lowest), *parameter[:2])
    high = _number(f"{key}.high", table.get("high", parameter.highest), low, parameter.highest)
    if kind == "uniform":
        return Distribution(kind, low, high)
    centre = _number(f"{key}.{required[0]}", table[required[0]], 1e-6 * (kind == "lognormal"))
    spread = _number(f"{key}.{required[1]}", table[required[1]], 1e-6)
    found = Distribution(
        kind, low, high, math.log(centre) if kind == "lognormal" else centre, spread
    )
    if (levels := found.levels())[1] - levels[0] < _LEAST_MASS:
        raise InputError(f"{key}: hardly any of this distribution is from {low:g} to {high:g}.")
    return found
