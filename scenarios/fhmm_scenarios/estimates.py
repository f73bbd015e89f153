"""From runs to probabilities with confidence intervals. Sums add up, so memory stays flat."""

from collections.abc import Container, Iterable

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from fhmm_core.support.arrays import Floats
from fhmm_scenarios.definition.manoeuvres import ASSUMPTIONS
from fhmm_scenarios.plan import Plan
from fhmm_scenarios.sampling import UNSHIFTED_EVERY

CONFIDENCE = 0.95
LABEL = " (label)"  # follows the name of a label that a result has too
_KEYS = ["driver", "cell", "onset_regime"]
_COUNTS = {"collision": "collisions", "near_miss": "near_misses", "growth": "growths"}
SEVERITY = ["impact_speed_mps", "delta_v_mps", "other_delta_v_mps"]
SEVERITY += ["injury_risk", "other_injury_risk"]
_OTHER_MEANS = ["least_gap_m", "speed_drop_ratio", "outside_share", *ASSUMPTIONS]
_MEANS = [*SEVERITY, *_OTHER_MEANS]
_RESULTS = {  # a name that is added here would rename users' labels
    *_KEYS,
    *_COUNTS.values(),
    *_OTHER_MEANS,
    "impact_speed_mps",
    "case",
    "runs",
    "share",
    "undecided",
    "cut_short",
    "infeasible",
}


def summed(plan: Plan, parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The sums of the runs, by driver, cell and regime. They leave out the cases' weights."""
    return pd.concat(_sums(plan, runs) for runs in parts).groupby(_KEYS, sort=False).sum()


def estimate(plan: Plan, sums: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each driver and cell, and one for each of the model's regimes at the onset too."""
    whole = sums.groupby(_KEYS[:2], sort=False).sum()
    split = sums[sums.index.get_level_values("onset_regime") > 0]
    by_regime = _figures(plan, split)
    by_regime.insert(
        1, "share", split.weight / whole.weight.reindex(split.index.droplevel(2)).values
    )
    by_regime = by_regime.reset_index().sort_values(_KEYS[1:], kind="stable")
    return with_cells(plan, _figures(plan, whole).reset_index()), with_cells(plan, by_regime)


def is_undecided(runs: pd.DataFrame) -> pd.Series:
    """The leader itself collided, or a follower did in the warm-up."""
    return runs.leader_collision | (runs.collision_time_s < 0)


def interval(probability: Floats, runs: Floats) -> tuple[Floats, Floats]:
    """Clopper and Pearson's. With no event it reaches up to about 3.7 / runs."""
    events, tail = probability * runs, (1 - CONFIDENCE) / 2
    low = np.where(probability == 0, 0, betaincinv(events, runs - events + 1, tail))
    high = np.where(probability == 1, 1, betaincinv(events + 1, runs - events, 1 - tail))
    return low, high


def _sums(plan: Plan, runs: pd.DataFrame) -> pd.DataFrame:
    """In NumPy, since pandas would take longer to start each operation than to do it."""
    feasible, undecided = runs.feasible.to_numpy(), is_undecided(runs).to_numpy()
    weight = runs.weight.to_numpy() / plan.cell_weights[runs.cell - 1] * feasible
    happened = {
        "collision": runs.collision.to_numpy(),
        "near_miss": runs.least_ttc_s.to_numpy() < plan.settings.near_miss_ttc_s,
        "growth": runs.speed_drop_ratio.to_numpy() > 1,
    }
    columns = {
        "runs": feasible,
        "infeasible": ~feasible,
        "cut_short": (unsettled := runs.cut_short.to_numpy() & ~happened["collision"]),
        "cut_short weight": (unsettled & ~undecided) * weight,
        "unshifted": feasible & ((weight == 1) | (runs.number.to_numpy() % UNSHIFTED_EVERY == 1)),
        "weight": weight,
        "square": weight**2,
    }
    decided = {name: flags & ~undecided for name, flags in happened.items()}
    for name, flags in (decided | {"undecided": undecided}).items():
        columns |= {
            name: flags,
            f"{name} weight": flags * weight,
            f"{name} square": flags * weight**2,
        }
    for name in _MEANS:
        values = runs[name].to_numpy()
        known = np.isfinite(values) & (~undecided | (name in ASSUMPTIONS))
        columns |= {name: np.where(known, values, 0) * weight, f"{name} weight": known * weight}
    return pd.DataFrame(columns, runs.index).groupby([runs[key] for key in _KEYS], sort=False).sum()


def _figures(plan: Plan, sums: pd.DataFrame) -> pd.DataFrame:
    table, platoon = sums[["runs"]].copy(), plan.settings.scenario == "platoon"
    for name in ["collision", "near_miss", *(["growth"] if platoon else [])]:
        decided = sums.runs - sums.undecided
        share = (sums[f"{name} weight"] / (sums.weight - sums["undecided weight"])).clip(upper=1)
        table[_COUNTS[name]] = sums[name]
        table[f"p_{name}"] = share.mask(sums[name] == decided, 1).where(decided > 0)
        # The interval holds however the undecided runs would have ended.
        table[f"p_{name}_low"] = _share_interval(sums, name)[0]
        table[f"p_{name}_high"] = _share_interval(sums, name, "undecided")[1]
    for name in _MEANS:
        if platoon or name != "speed_drop_ratio":
            label = name if name in ("outside_share", *ASSUMPTIONS) else f"mean_{name}"
            table[label] = (sums[name] / sums[f"{name} weight"]).round(9)
    return table.join(sums[["undecided", "cut_short", "infeasible"]])


def _share_interval(sums: pd.DataFrame, *outcomes: str) -> tuple[Floats, Floats]:
    """For any of these outcomes, which exclude each other.

    After Korn and Graubard, weighted runs count as the plain ones that would vary as much.
    """
    count, weight, square = (
        sums[[name + part for name in outcomes]].sum(axis=1) for part in ("", " weight", " square")
    )
    share = (weight / sums.weight).clip(upper=1).mask(count == sums.runs, 1).where(sums.runs > 0)
    spread = (1 - share) ** 2 * square + share**2 * (sums.square - square)
    effective = (share * (1 - share) * sums.weight**2 / spread).where((count > 0) & (share < 1))
    return interval(share.to_numpy(), effective.fillna(sums.unshifted).to_numpy().clip(min=1e-9))


def with_cells(plan: Plan, table: pd.DataFrame) -> pd.DataFrame:
    """The figures after their cell's values, in the order of the drivers."""
    order = {driver.choice.name: number for number, driver in enumerate(plan.drivers)}
    table = table.sort_values("driver", key=lambda names: names.map(order), kind="stable")
    cells = described_cells(plan).drop(columns=list(ASSUMPTIONS), errors="ignore")
    figures = table.drop(columns=_KEYS[:2])
    cells = cells.rename(columns={name: name + LABEL for name in figures})
    table = table[_KEYS[:2]].join(cells, on="cell").join(figures)
    if plan.definition.is_weighted:
        table["weight"] = plan.cell_weights[table.cell - 1]
    return table.reset_index(drop=True)


def label_column(name: str, parameters: Container[str]) -> str:
    """A label keeps its name, unless a study's own column may have it."""
    taken = name in parameters or name in _RESULTS or name.startswith(("p_", "mean_"))
    return name + LABEL if taken else name


def described_cells(plan: Plan) -> pd.DataFrame:
    """By their numbers, which count from 1, with the names of their cases if there are any."""
    cells = plan.cells.dropna(axis=1, how="all").rename(lambda cell: cell + 1)
    labels = pd.DataFrame([case.labels for case in plan.definition.cases]).iloc[cells.case]
    taken = [*plan.cells, *["weight"] * plan.definition.is_weighted]
    labels = labels.set_axis(cells.index).rename(columns=lambda name: label_column(name, taken))
    cells = pd.concat([cells.iloc[:, :1], labels, cells.iloc[:, 1:]], axis=1)
    if not plan.settings.cases:
        return cells.drop(columns="case")
    return cells.assign(case=plan.case_names[cells.case])
