"""Figures of the traffic that drivers make when they follow each other."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fhmm_core.data.loading import Data, load_episodes
from fhmm_core.evaluation import platoon_measures
from fhmm_core.evaluation.baselines import of_model
from fhmm_core.evaluation.validation import UNCHECKED
from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.rollout.traffic import OSCILLATION, Platoon, recorded_platoons
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath
from fhmm_idm.report.drawing import style

_CAR_M = 4.5  # an episode table has no lengths
_DIAGRAMS, _PROFILES = 2, 6
_LONGEST_S = 480.0
_LEAST_FILLED_SHARE = 0.2  # of the distance driven; a shorter platoon would be one thick line


def platoon_time_space(model: Model | StrPath, data: Data, *, seed: int = 0) -> Figure:
    """The two largest platoons, as recorded and as simulated, for up to eight minutes.

    Of 20 runs, that with the median oscillation is shown.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings with platoons, which `convert` reads with no options.
        seed: The same seed gives the same result.
    """
    driver, platoons = of_model(model := load_model(model)), _largest(model, data, _DIAGRAMS, seed)
    figure, grid = style.panels(
        len(platoons), 2, 0.6 + 3.6 * len(platoons), sharex="row", sharey="row"
    )
    for row, platoon in zip(grid, platoons, strict=True):
        run = _median_run(platoon, *platoon_measures.driven(driver, platoon, seed))
        colouring = _by_speed(np.array([platoon.speed_mps, run[0]]))
        _draw(row[0], platoon, platoon.speed_mps, platoon.gap_m, colouring)
        drawn = _draw(row[1], platoon, *run, colouring)
        row[0].set_title(f"Recorded: {_title(platoon)}", size=10)
        row[1].set_ylabel("")
        row[1].set_title("Simulated", size=10)
        figure.colorbar(drawn, ax=row, label="Speed (m/s)", pad=0.02)
    return figure


def platoon_oscillation(model: Model | StrPath, data: Data, *, seed: int = 0) -> Figure:
    """How the oscillation of speeds grows from car to car, in the six largest platoons.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings with platoons, which `convert` reads with no options.
        seed: The same seed gives the same result.
    """
    driver, platoons = of_model(model := load_model(model)), _largest(model, data, _PROFILES, seed)
    rows = -(-len(platoons) // 3)
    figure, grid = style.panels(rows, -(-len(platoons) // rows), 0.8 + 2.2 * rows)
    for axes, platoon in zip(grid.flat, platoons, strict=False):
        recorded_mps, simulated_mps = (
            platoon_measures.oscillations_mps(platoon, by_car)
            for by_car in (
                platoon.recorded(),
                platoon.by_car(*platoon_measures.driven(driver, platoon, seed)),
            )
        )
        position = np.arange(recorded_mps.shape[1]) + platoon.ring
        low, middle, high = np.quantile(simulated_mps, [0.05, 0.5, 0.95], axis=0)
        axes.fill_between(position, low, high, color=style.ACCENT, alpha=0.18, lw=0)
        axes.plot(position, middle, c=style.ACCENT, lw=1, ls="--")
        axes.plot(position, recorded_mps[0], ".-", c=style.INK, lw=1.4)
        place = "Car on the ring" if platoon.ring else "Cars behind the head car"
        axes.set(xlabel=place, ylabel="Oscillation (m/s)", ylim=(0, 1.15 * axes.get_ylim()[1]))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_title(_title(platoon), size=10)
    for axes in grid.flat[len(platoons) :]:
        axes.remove()
    handles = [
        Line2D([], [], c=style.INK, marker=".", label="Recorded"),
        Line2D([], [], c=style.ACCENT, ls="--", label="Simulated median"),
        Patch(color=style.ACCENT, alpha=0.18, lw=0, label="90% of runs"),
    ]
    style.legend_below(figure, handles)
    return figure


def standard_ring(model: Model | StrPath, *, seed: int = 0) -> Figure:
    """Twenty of the model's drivers on a ring, in the run with the median oscillation.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        seed: The same seed gives the same result.
    """
    ring = platoon_measures.standard_ring((model := load_model(model)).step_s)
    speed_mps, gap_m = _median_run(ring, *platoon_measures.driven(of_model(model), ring, seed))
    figure, ((axes,),) = style.panels(1, 1, 3.6)
    drawn = _draw(axes, ring, speed_mps, gap_m, _by_speed(speed_mps))
    figure.colorbar(drawn, ax=axes, label="Speed (m/s)", pad=0.02)
    return figure


def _largest(model: Model, data: Data, count: int, seed: int) -> list[Platoon]:
    episodes = load_episodes(data, model.step_s)
    if not (platoons := recorded_platoons(episodes, platoon_measures.MOST_ROWS, seed)):
        raise InputError(UNCHECKED)
    return sorted(platoons, key=lambda platoon: -platoon.rows.size)[:count]


def _title(platoon: Platoon) -> str:
    """A motorway's platoon has many stretches."""
    start_s = platoon.episodes.time_s[platoon.rows[0, 0]]
    return f"{style.plain(platoon.name, 22)}, from {start_s:,.0f} s"


def _median_run(platoon: Platoon, speed_mps: Floats, gap_m: Floats) -> tuple[Floats, Floats]:
    order = platoon.overall(platoon.by_car(speed_mps, gap_m))[:, OSCILLATION].argsort()
    return speed_mps[order[len(order) // 2]], gap_m[order[len(order) // 2]]


def _by_speed(speeds_mps: Floats) -> dict[str, Any]:
    colouring = style.by_speed(pd.Series(speeds_mps.ravel()))
    colouring["norm"].vmin = max(np.floor(np.quantile(speeds_mps, 0.05)) - 1, 0)
    return colouring


def _draw(
    axes: Any, platoon: Platoon, speed_mps: Floats, gap_m: Floats, colouring: dict[str, Any]
) -> Any:
    """A line for each car of (step, car) speeds and gaps."""
    step_s = platoon.trials.step_s
    shown = slice(round(_LONGEST_S / step_s))
    speed_mps, behind_m = speed_mps[shown], np.cumsum(gap_m[shown] + _CAR_M, axis=1)
    head_mps = speed_mps[:, -1] if platoon.ring else platoon.head_mps[shown]
    head_m = np.cumsum(head_mps)[:, None] * step_s
    if platoon.ring:
        ring_m = (platoon.gap_m[0] + _CAR_M).sum()
        lap, position_m = np.divmod(head_m - behind_m, ring_m)
        axes.set(ylabel="Position on the ring (m)", ylim=(0, ring_m))
    else:
        speed_mps, behind_m = np.c_[head_mps, speed_mps], np.insert(behind_m, 0, 0.0, axis=1)
        length_m = (platoon.gap_m + _CAR_M).sum(axis=1).mean()
        on_the_road = length_m >= _LEAST_FILLED_SHARE * head_m[-1, 0]
        lap, position_m = np.zeros_like(behind_m), head_m * on_the_road - behind_m
        axes.set_ylabel("Position (m)" if on_the_road else "Position from the head car (m)")
    step = np.indices(speed_mps.shape)[0]
    columns = {"time_s": step * step_s, "position_m": position_m, "speed_mps": speed_mps}
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})
    table["line"] = ((step == 0) | (np.diff(lap, axis=0, prepend=0) != 0)).T.ravel().cumsum()
    axes.set_xlabel("Time (s)")
    return style.draw_lines(axes, table, "speed_mps", **colouring)
