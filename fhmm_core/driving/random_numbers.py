"""Each driver's own random numbers, so that it does not depend on who else is driving."""

import hashlib
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import clipped, inlined

NORMAL_BOUND = 3.0


class Drawing(Protocol):
    """Any record with a stream of its own."""

    random: np.uint64


def random_streams(seed: int, names: Iterable[str]) -> np.ndarray:
    """A stream for each name."""
    prefix = seed.to_bytes(8, "little")
    texts = (prefix + name.encode(errors="surrogatepass") for name in names)
    return np.frombuffer(b"".join(hashlib.blake2b(t, digest_size=8).digest() for t in texts), "<u8")


@inlined
def bounded_normal(driver: Drawing) -> float:
    """Draw a nearly standard normal number. It is bounded, so that no driver is absurd."""
    return 2 * (uniform(driver) + uniform(driver) + uniform(driver)) - NORMAL_BOUND


@inlined
def normal_within(driver: Drawing, most_sds: float) -> float:
    return clipped(bounded_normal(driver), -most_sds, most_sds)


def bounded_normal_quantiles(levels: Floats) -> Floats:
    """The quantiles of `bounded_normal`, for choosing a driver instead of drawing one."""
    total = np.linspace(0, 1.5, 3001)  # of three uniform numbers, up to their median
    below = (total**3 - 3 * np.maximum(total - 1, 0) ** 3) / 6
    lower = 2 * np.interp(np.minimum(levels, 1 - levels), below, total) - NORMAL_BOUND
    return np.where(levels < 0.5, lower, -lower)


@inlined
def uniform(driver: Drawing) -> float:
    """The driver's next number in [0, 1), by SplitMix64."""
    driver.random += np.uint64(0x9E3779B97F4A7C15)
    bits = (driver.random ^ (driver.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
