"""Results over a weighted sample of cases, with intervals that allow for that sample.

Every figure is a ratio of weighted sums, R = sum(w y) / sum(w x), where y and x are a case's sums
over its runs. The cases are the units that were sampled, so

    variance(R) = sum((w (y - R x))^2) / sum(w x)^2

More runs of the same cases therefore cannot narrow an interval beyond what the cases support.
"""

from collections.abc import Callable
from functools import partial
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
    def of(cls, above: pd.Series, below: pd.Series, draws: float = np.inf) -> "Ratio":
        """Both are weighted already. Cases that share so many `draws` count as no more."""
        if not (total := below.sum()):
            return cls(np.nan, np.nan, 0.0)
        value = above.sum() / total
        variance = ((above - value * below) ** 2).sum() / total**2
        cases = total**2 / (below**2).sum()
        return cls(value, variance, cases) if cases <= draws else cls(value, np.nan, draws)

    def as_share(self) -> tuple[float, float, float]:
        """Korn and Graubard's interval, from no more than the effective number of cases.

        Without that cap, cases that happen to agree would rule out any that differ.
        """
        share = float(np.clip(round(self.value, 12), 0, 1))
        plain = share * (1 - share)
        cases = plain / self.variance if self.variance * self.cases > plain > 0 else self.cases
        low, high = interval(np.array(share), np.array(cases))
        return share, round(float(low), 12), float(high)

    def as_reduction(self, harms: bool) -> tuple[float, float, float]:
        """With cases that are the worse for it, it is no share, and may be below 0."""
        if not harms:
            return self.as_share()
        (_, low, high), (_, least, most) = self.as_mean(), self.as_share()
        return self.value, np.minimum(low, least), np.minimum(np.maximum(high, most), 1)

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
        draws = plan.settings.runs if plan.definition.shares_draws(choice) else np.inf
        ratio = partial(Ratio.of, draws=draws)
        for point, cells in points:
            own, weights = sums.loc[choice.name].loc[cells.index + 1], weight[cells.index + 1]
            row = {"driver": choice.name, **dict(zip(axes, point, strict=True))}
            row |= {"cases": (own.runs > 0).sum(), "runs": own.runs.sum()}
            row |= _outcomes(own.mul(weights, axis=0), ratio)
            row |= own[["undecided", "cut_short", "infeasible"]].sum().to_dict()
            if paired is not None and choice.assisted:
                alone = paired.loc[plan.drivers[number - pairs].choice.name].loc[own.index]
                row |= _benefits(alone.mul(weights, axis=0), ratio)
            rows.append(row)
    return pd.DataFrame(rows)


def _outcomes(sums: pd.DataFrame, ratio: Callable[..., Ratio]) -> Figures:
    undecided = sums["undecided weight"]
    figures = {"effective_cases": ratio(sums.weight, sums.weight).cases}
    for name in ("collision", "near_miss"):
        events = sums[f"{name} weight"]
        # The interval holds however the undecided runs, and those cut short, would have ended.
        share = ratio(events, sums.weight - undecided).as_share()[0]
        low = ratio(events, sums.weight).as_share()[1]
        unsettled = sums["cut_short weight"] * (name == "collision")
        high = ratio(events + undecided + unsettled, sums.weight).as_share()[2]
        figures |= _named(f"p_{name}", (share, low, high))
    for name in SEVERITY:
        mean, low, high = ratio(sums[name], sums[f"{name} weight"]).as_mean()
        figures |= _named(f"mean_{name}", (mean, np.maximum(low, 0), high))
    return figures


def _benefits(sums: pd.DataFrame, ratio: Callable[..., Ratio]) -> Figures:
    figures: Figures = {}
    crashes = sums.collisions_without
    for name, among in {
        "avoided": crashes,
        "mitigated": crashes,
        "caused": sums.runs,
        "needless": sums.safe_runs,
    }.items():
        figures |= _named(f"{name}_share", ratio(sums[name], among).as_share())
    figures["avoided_share_high"] = ratio(sums.avoided + sums.unsettled, crashes).as_share()[2]
    for name in ("delta_v_mps", "injury_risk", "other_injury_risk"):
        reduction = ratio(net := sums[f"{name} net"], sums[name]).as_reduction((net < -1e-9).any())
        figures |= _named(f"{name.removesuffix('_mps')}_reduction", reduction)
    return figures


def _named(name: str, estimate: tuple[float, float, float]) -> Figures:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))
