"""Descriptive names for regimes and scenarios, read off their fitted values by fixed thresholds."""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.records import Model, components_of

Scale = tuple[Sequence[float], Sequence[str]]  # thresholds, and the words between them

EMPTY = "empty"
_HEADWAYS = ("very close", "close", "medium", "far", "very far")  # their prior has the thresholds
_RESPONSES_MPS2 = (0.7, 1.4)  # of a_max; their prior has the words
_SIGMA_OVER_TYPICAL: Scale = ((0.67, 1.5), ("steady", "", "erratic"))
_SPEED_MPS: Scale = ((2, 5, 10, 22), ("queue", "crawl", "slow", "flowing", "fast"))
_TIME_GAP_S: Scale = ((1.3, 2.5), ("tight", "", "open"))
_RELATIVE_SPEED_MPS: Scale = ((-0.3, 0.3), ("falling back", "", "closing"))
_LEAST_SPEED_MPS = 2.0  # a time gap means little below it


def regime_names(model: Model) -> list[str]:
    mean, shares = model.mean, model.regime_share
    typical_sigma = np.exp(shares @ np.log(mean.sigma))
    prior = components_of(model).regime_prior
    names = [
        _name(
            share,
            (theta[2], (prior.headway_thresholds_s, _HEADWAYS)),
            (theta[3], (_RESPONSES_MPS2, prior.response_words)),
            (sigma / typical_sigma, _SIGMA_OVER_TYPICAL),
        )
        for theta, sigma, share in zip(mean.theta, mean.sigma, shares, strict=True)
    ]
    return _distinct(model, names, [f"{headway_s:.1f} s" for headway_s in mean.theta[:, 2]])


def scenario_names(model: Model) -> list[str]:
    means = model.mean.scenario_mean
    names = [
        _name(
            share,
            (speed_mps, _SPEED_MPS),
            (gap_m / max(speed_mps, _LEAST_SPEED_MPS), _TIME_GAP_S),
            (relative_speed_mps, _RELATIVE_SPEED_MPS),
        )
        for (speed_mps, relative_speed_mps, gap_m), share in zip(
            means, model.scenario_share, strict=True
        )
    ]
    return _distinct(model, names, [f"{3.6 * speed_mps:.0f} km/h" for speed_mps in means[:, 0]])


def _distinct(model: Model, names: list[str], figures: Sequence[str]) -> list[str]:
    """Namesakes get their figure, and then their number. Released names never change."""
    if components_of(model).regime_prior.numbers_namesakes:
        for endings in (figures, [f"no. {number + 1}" for number in range(len(names))]):
            names = [
                f"{name}, {ending}" if name != EMPTY and names.count(name) > 1 else name
                for name, ending in zip(names, endings, strict=True)
            ]
    return names


def _name(share: float, *readings: tuple[float, Scale]) -> str:
    if share < EMPTY_SHARE:
        return EMPTY
    words = (words[bisect(thresholds, value)] for value, (thresholds, words) in readings)
    return ", ".join(filter(None, words))
