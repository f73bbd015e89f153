"""The figures on a model's regimes in words, for the terminal and the report alike."""

import math
from typing import TYPE_CHECKING, NamedTuple

from fhmm_idm.report.model_text import number_text

if TYPE_CHECKING:
    import pandas as pd


class Criterion(NamedTuple):
    title: str
    style: str
    bound: float
    is_least: bool
    otherwise: str  # what it means to be on the wrong side

    def fails(self, value: float) -> bool:
        return value < self.bound if self.is_least else value > self.bound


CRITERIA = {
    "switches_per_minute": Criterion(
        "Switches a minute, live", ".1f", 8, False, "They do not last."
    ),
    "hindsight_switches": Criterion(
        "Switches a minute, in hindsight", ".1f", 0.5, True,
        "People hardly ever switch, so they are closer to types of driver.",
    ),
    "regimes_in_use": Criterion(
        "Regimes with 5% of the time", ".0f", 2, True, "These recordings show only one."
    ),
    "gap_explained": Criterion(
        "Share of the gap explained", ".2f", 0.4, True,
        "They say little of how closely people follow.",
    ),
    "jerk_explained": Criterion(
        "Share of the jerk explained", ".3f", 0.05, False,
        "They partly sort rough rows from smooth ones.",
    ),
    "kappa_under_noise": Criterion(
        "Kappa under a sensor's noise", ".2f", 0.9, True, "A sensor's noise changes them."
    ),
    "kappa_between_fits": Criterion(
        "Kappa between fits to two halves", ".2f", 0.6, True,
        "Fits to other drivers find other regimes.",
    ),
}  # fmt: skip


def regime_table(figures: "pd.Series") -> list[list[str]]:
    """The headers, then a row for each figure."""
    rows = [
        [
            criterion.title,
            number_text(figures[name], criterion.style),
            f"{criterion.bound:g} or {'more' if criterion.is_least else 'less'}",
        ]
        for name, criterion in CRITERIA.items()
    ]
    return [["", "this model", "real regimes"], *rows]


def is_measured(figures: "pd.Series") -> bool:
    return not math.isnan(figures.regimes_in_use)


def doubts(figures: "pd.Series") -> list[str]:
    """What speaks against the regimes. With only one in use, the other figures mean nothing."""
    failed = {name: each.otherwise for name, each in CRITERIA.items() if each.fails(figures[name])}
    return [failed["regimes_in_use"]] if "regimes_in_use" in failed else list(failed.values())
