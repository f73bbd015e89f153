"""Figures over all the runs of a safety study: how often, how hard and where they collide."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath
from fhmm_idm.report.drawing import style
from fhmm_idm.report.pooled_text import row_names
from fhmm_idm.report.study_sample import decided_runs, has_severity, varying_parameters
from fhmm_scenarios import sensitivity
from fhmm_scenarios.results import StudyResults, load_study

_MOST_PARAMETERS, _MOST_PANELS, _MOST_POINTS, _MOST_ROWS = 9, 6, 4000, 40
_LEAST_FOR_A_BOUNDARY = 100
_RISK_COLOURS = LinearSegmentedColormap.from_list("risk", ["#88b9dd", "#f0c05a", "#b2182b"])
_POOLED = {
    "p_collision": "Probability of a collision",
    "mean_delta_v_mps": "Follower's mean delta-v\nin a collision (m/s)",
    "mean_injury_risk": "Follower's risk of injury",
}


def pooled_outcomes(study: StudyResults | StrPath) -> Figure:
    """Each driver's weighted results over the cases, with 95% intervals.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
    """
    results = load_study(study)
    if (table := results.pooled) is None:
        raise InputError("This study has no list of cases to pool; give it one with --cases.")
    looks, baselines = _looks(results), _baselines(results)
    table = table[table.driver.isin(looks)]
    names = row_names(table.assign(driver=table.driver.map(baselines)))
    shown = list(dict.fromkeys(names))[:_MOST_ROWS]
    figure, (row,) = style.panels(1, len(_POOLED), 1.5 + 0.36 * len(shown), sharey=True)
    for axes, (column, label) in zip(row, _POOLED.items(), strict=True):
        for name, (_, one) in zip(names, table.iterrows(), strict=True):
            if name in shown:
                assisted, colour = baselines[one.driver] != one.driver, looks[one.driver]["color"]
                height = shown.index(name) + (0.3 * assisted - 0.15) * (
                    results.assistance is not None
                )
                axes.hlines(height, one[f"{column}_low"], one[f"{column}_high"], colour, lw=1.2)
                face = "white" if assisted else colour
                axes.plot(one[column], height, "o", c=colour, mfc=face, ms=5, clip_on=False)
        axes.set(xlabel=label, xlim=0, ylim=(len(shown) - 0.5, -0.5))
        axes.set_yticks(range(len(shown)), map(style.plain, shown))
        axes.grid(axis="x", alpha=0.25)
    for axes in row[::2]:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    if assistant := results.settings.get("assistant"):
        faces = {"without": style.INK, f"with {style.plain(assistant)}": "white"}
        marks = [
            Line2D([], [], c=style.INK, marker="o", ls="", mfc=f, label=n) for n, f in faces.items()
        ]
        style.legend_below(figure, marks)
    return figure


def severity_distributions(study: StudyResults | StrPath) -> Figure:
    """The share of runs in which each car's delta-v, and its risk of injury, exceed each value.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
    """
    results = load_study(study)
    if not has_severity(results) or not (runs := decided_runs(results)).collision.any():
        raise InputError("This study has no collision with a delta-v.")
    figure, grid = style.panels(2, 2, 6.2, sharey=True)
    for row, (prefix, car) in zip(
        grid, {"": "Follower", "other_": "Struck car"}.items(), strict=True
    ):
        for axes, column in zip(row, (f"{prefix}delta_v_mps", f"{prefix}injury_risk"), strict=True):
            most = runs[column][runs.collision].quantile(0.995)
            along = np.linspace(0, 1.05 * most + 1e-6, 300)
            for driver, look in _looks(results).items():
                own = runs[runs.driver == driver]
                hit = own[own.collision].sort_values(column)
                above = np.r_[hit.weight[::-1].cumsum()[::-1], 0] / (own.weight.sum() or np.nan)
                axes.plot(along, above[np.searchsorted(hit[column], along)], **look)
            axes.set(xlim=(0, along[-1]))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.grid(alpha=0.25)
        row[0].set(xlabel=f"{car}'s delta-v (m/s)", ylabel="Runs with at least this")
        row[1].set_xlabel(f"{car}'s risk of injury")
        row[1].xaxis.set_major_formatter(PercentFormatter(1))
    grid[0, 0].set_ylim(bottom=0)
    _legend(figure, results)
    return figure


def outcome_by_parameter(study: StudyResults | StrPath) -> Figure:
    """The probability of a collision against each parameter that varies, the most decisive first.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
    """
    results = load_study(study)
    runs, varying = _varied(results)
    names = sensitivity.influences(runs, varying).index[:_MOST_PARAMETERS]
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows, definition = -(-len(names) // columns), results._definition
    unit = "cell" if definition.is_sample else "run_id"
    sharing = {choice.name for choice in definition.drivers if definition.shares_draws(choice)}
    figure, grid = style.panels(rows, columns, 0.9 + 2.3 * rows, sharey=True)
    for axes, name in zip(grid.flat, names, strict=False):
        for driver, look in _looks(results).items():
            if len(own := runs[runs.driver == driver]):
                line = sensitivity.outcome_along(own, name, unit, driver in sharing)
                axes.plot(line.value, line.share, marker="o", ms=3, **look)
                band = {"color": look["color"], "alpha": 0.12, "lw": 0}
                axes.fill_between(line.value, line.low, line.high, **band)
        axes.set_xlabel(name)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in grid.flat[len(names) :]:
        axes.remove()
    figure.supylabel("Probability of a collision", size=10)
    _legend(figure, results)
    return figure


def safe_boundary(study: StudyResults | StrPath) -> Figure:
    """The outcomes over the two parameters that decide most, and the line between safe and unsafe.

    It shows up to six drivers, and prefers those whose outcome is most open.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
    """
    results = load_study(study)
    runs, varying = _varied(results)
    if (pair := sensitivity.decisive_pair(runs, varying)) is None:
        raise InputError("A boundary needs two parameters that vary.")
    shares = runs.groupby("driver", sort=False).collision.mean()
    chosen = (shares - 0.5).abs().nsmallest(_MOST_PANELS).index
    drivers = [driver for driver in shares.index if driver in chosen]
    columns = 2 if len(drivers) == 4 else min(len(drivers), 3)
    rows = -(-len(drivers) // columns)
    inches = 0.5 + rows * (4.6 if columns == 1 else 3.1)
    figure, grid = style.panels(rows, columns, inches, sharex=True, sharey=True)
    for axes, driver in zip(grid.flat, drivers, strict=False):
        own = runs[runs.driver == driver]
        points = own.groupby(list(pair)).collision.mean().rename("risk").reset_index()
        many = len(points) >= _LEAST_FOR_A_BOUNDARY
        points = points.sample(min(len(points), _MOST_POINTS), random_state=0)
        size = float(np.clip(600 / np.sqrt(len(points) * len(drivers) + 1), 4, 50))
        colouring = {"c": points.risk, "cmap": _RISK_COLOURS, "norm": Normalize(0, 1), "lw": 0}
        dots = axes.scatter(*(points[name] for name in pair), size, rasterized=many, **colouring)
        level = _boundary(axes, own, pair) if many else None
        line = f"; line at {level:.2g}" if level not in (None, 0.5) else ""
        axes.set_title(style.plain(driver) + line, size=10)
    for axes in grid.flat[len(drivers) :]:
        axes.remove()
    for axes in figure.axes[-columns:]:
        axes.set_xlabel(pair[0])
        axes.tick_params(labelbottom=True)
    for axes in grid[:, 0]:
        axes.set_ylabel(pair[1])
    label = "Share of runs that collide"
    figure.colorbar(dots, ax=figure.axes, label=label, pad=0.02, aspect=8 * inches)
    return figure


def _boundary(axes: Any, runs: pd.DataFrame, pair: tuple[str, str]) -> float | None:
    """Draw where half of the runs collide, or if nowhere, a round share under the highest."""
    x, y, risk = sensitivity.smoothed_risk(runs, pair)
    if not (known := risk[np.isfinite(risk)]).size or runs.collision.sum() < 10 or not known.max():
        return None
    level = 0.5 if known.max() > 0.6 else float(f"{known.max() / 2:.1g}")
    if known.min() >= level:
        return None
    axes.contour(x, y, risk, [level], colors=style.INK, linewidths=1.6)
    return level


def _varied(results: StudyResults) -> tuple[pd.DataFrame, list[str]]:
    if not (varying := varying_parameters(results)):
        raise InputError("This study has neither drawn parameters nor a list of differing cases.")
    if (runs := decided_runs(results)).empty:
        raise InputError("No run of this study was feasible and decided.")
    return runs, varying


def _baselines(results: StudyResults) -> dict[str, str]:
    """Each driver's name without the assistant."""
    choices = results._definition.drivers
    plain = [choice.name for choice in choices if not choice.assisted]
    return {choice.name: plain[number % len(plain)] for number, choice in enumerate(choices)}


def _looks(results: StudyResults) -> dict[str, dict[str, Any]]:
    """A colour for each of the first drivers, and dashes for it with the assistant."""
    baselines = _baselines(results)
    colours = dict(zip(dict.fromkeys(baselines.values()), style.DRIVER_COLOURS, strict=False))
    return {
        name: {"color": colours[alone], "ls": "-" if name == alone else "--", "lw": 1.4}
        for name, alone in baselines.items()
        if alone in colours
    }


def _legend(figure: Figure, results: StudyResults) -> None:
    looks = {name: look for name, look in _looks(results).items() if look["ls"] == "-"}
    lines = [Line2D([], [], label=f" {style.plain(name)}", **look) for name, look in looks.items()]
    if assistant := results.settings.get("assistant"):
        lines.append(Line2D([], [], c=style.INK, ls="--", label=f"with {style.plain(assistant)}"))
    style.legend_below(figure, lines, 4 if len(lines) > 6 else 6)
