"""Results over a weighted sample of cases, with intervals that allow for that sample.

Every figure is a ratio of weighted sums, R = sum(w y) / sum(w x), where y and x are a case's sums
over its runs. The cases are the units that were sampled, so

    variance(R) = sum((w (y - R x))^2) / sum(w x)^2

More runs of the same cases therefore cannot narrow an interval beyond what the cases support.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fhmm_scenarios.estimates import CONFIDENCE, SEVERITY, interval
from fhmm_scenarios.plan import Plan

Figures = dict[str, float]


class Ratio(NamedTuple):
    value: float
    variance: float
    cases: float  # their effective number, after Kish

    @classmethod
    def of(cls, above: pd.Series, below: pd.Series) -> "Ratio":
        """Both are weighted already."""
        if not (total := below.sum()):
            return cls(np.nan, np.nan, 0.0)
        value = above.sum() / total
        variance = ((above - value * below) ** 2).sum() / total**2
        return cls(value, variance, total**2 / (below**2).sum())

    def as_share(self) -> tuple[float, float, float]:
        """Korn and Graubard's interval, from no more than the effective number of cases.

        Without that cap, cases that happen to agree would rule out any that differ.
        """
        if not -1e-12 <= self.value <= 1 + 1e-12:
            return self.as_mean()
        share = float(np.clip(round(self.value, 12), 0, 1))
        plain = share * (1 - share)
        cases = plain / self.variance if self.variance * self.cases > plain > 0 else self.cases
        low, high = interval(np.array(share), np.array(cases))
        return share, float(low), float(high)

    def as_mean(self) -> tuple[float, float, float]:
        """Student's interval. It is unknown with under two cases, or where all of them agree."""
        if self.cases < 2 - 1e-9 or not self.variance > 1e-24:
            return self.value, np.nan, np.nan
        error = np.sqrt(self.variance * self.cases / (self.cases - 1))
        margin = float(stdtrit(self.cases - 1, (1 + CONFIDENCE) / 2) * error)
        return self.value, self.value - margin, self.value + margin


def pooled(plan: Plan, sums: pd.DataFrame, paired: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each driver, at each point of the grid; docs/crashes.md defines the columns."""
    axes, rows = list(plan.definition.cases[0].axes), []
    weight = pd.Series(plan.cell_weights / plan.cell_weights.max(), plan.cells.index + 1)
    points = plan.cells.groupby(axes, sort=False) if axes else [((), plan.cells)]
    sums, pairs = sums.groupby(["driver", "cell"], sort=False).sum(), len(plan.drivers) // 2
    for number, (choice, *_) in enumerate(plan.drivers):
        for point, cells in points:
            own, weights = sums.loc[choice.name].loc[cells.index + 1], weight[cells.index + 1]
            row = {"driver": choice.name, **dict(zip(axes, point, strict=True))}
            row |= {"cases": (own.runs > 0).sum(), "runs": own.runs.sum()}
            row |= _outcomes(own.mul(weights, axis=0))
            row |= own[["undecided", "cut_short", "infeasible"]].sum().to_dict()
            if paired is not None and choice.assisted:
                alone = paired.loc[plan.drivers[number - pairs].choice.name].loc[own.index]
                row |= _benefits(alone.mul(weights, axis=0))
            rows.append(row)
    return pd.DataFrame(rows)


def _outcomes(sums: pd.DataFrame) -> Figures:
    undecided = sums["undecided weight"]
    figures = {"effective_cases": Ratio.of(sums.weight, sums.weight).cases}
    for name in ("collision", "near_miss"):
        events = sums[f"{name} weight"]
        # The interval holds however the undecided runs would have ended.
        share = Ratio.of(events, sums.weight - undecided).as_share()[0]
        low = Ratio.of(events, sums.weight).as_share()[1]
        high = Ratio.of(events + undecided, sums.weight).as_share()[2]
        figures |= _named(f"p_{name}", (share, low, high))
    for name in SEVERITY:
        mean, low, high = Ratio.of(sums[name], sums[f"{name} weight"]).as_mean()
        figures |= _named(f"mean_{name}", (mean, np.maximum(low, 0), high))
    return figures


def _benefits(sums: pd.DataFrame) -> Figures:
    figures: Figures = {}
    crashes = sums.collisions_without
    for name, among in {
        "avoided": crashes,
        "mitigated": crashes,
        "caused": sums.runs,
        "needless": sums.safe_runs,
    }.items():
        figures |= _named(f"{name}_share", Ratio.of(sums[name], among).as_share())
    figures["avoided_share_high"] = Ratio.of(sums.avoided + sums.unsettled, crashes).as_share()[2]
    for name in ("delta_v_mps", "injury_risk", "other_injury_risk"):
        reduction = Ratio.of(sums[f"{name} net"], sums[name]).as_share()
        figures |= _named(f"{name.removesuffix('_mps')}_reduction", reduction)
    return figures


def _named(name: str, estimate: tuple[float, float, float]) -> Figures:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))
