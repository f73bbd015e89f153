"""Figures of a model beside recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fhmm_core.data.episode_table.resampling import resample
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import Data, load_episodes, load_table
from fhmm_core.evaluation.one_step import fitted_acceleration_mps2, one_regime_model
from fhmm_core.inference.labelling import smooth_states
from fhmm_core.model.file import load_model
from fhmm_core.model.idm import Theta, steady_gap_m
from fhmm_core.model.records import Model
from fhmm_core.model.scenarios import outside_share
from fhmm_core.rollout.replay import replay
from fhmm_core.support.errors import InputError, collected_warnings
from fhmm_core.support.files import StrPath
from fhmm_idm.report.drawing import style
from fhmm_idm.report.drawing.style import by_label, by_speed, draw_lines
from fhmm_idm.report.model_text import number_text
from sumo_plugin.colours import REGIME_COLOURS

_WINDOW_S = 180.0
_TIMELINES, _GAP_TIMELINES, _ROADS, _BANDS, _BAND_RUNS = 40, 10, 2, 6, 100


def time_space(model: Model | StrPath, data: Data) -> Figure:
    """Three minutes of the two busiest lanes, by regime, scenario and speed. It needs positions.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
    """
    if isinstance(data, Episodes):
        raise InputError("These episodes have no positions; give the recordings themselves.")
    return time_space_of(load_model(model), load_table(data, places=True))


def time_space_of(model: Model, table: pd.DataFrame) -> Figure:
    placed = table[table.position_m.notna()]
    if placed.empty:
        raise InputError("The data has no positions, as an episode table never does.")
    roads = placed.road.value_counts(sort=False).nlargest(_ROADS).index.sort_values()
    tables = [_labelled(model, _busiest_window(placed[placed.road == road])) for road in roads]
    figure = _by_three(model, tables, "Position (m)")
    for axes, road in zip(figure.axes, roads, strict=False):
        axes.set_title(style.plain(road), size=10)
    return figure


def timelines(model: Model | StrPath, data: Data) -> Figure:
    """Up to 40 episodes, each a line, by regime, scenario and speed.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
    """
    model = load_model(model)
    episodes = spread(load_episodes(data, model.step_s), _TIMELINES)
    line = np.repeat(np.arange(len(episodes.ids)), episodes.lengths)
    table = smooth_states(model, episodes).assign(
        line=line,
        position_m=line + 1,
        time_s=episodes.row_in_episode * model.step_s,
        speed_mps=episodes.speed_mps,
    )
    figure = _by_three(model, [table[table.time_s <= _WINDOW_S]], "Episode")
    for axes in figure.axes[:3]:
        axes.collections[0].set(linewidth=min(130 / len(episodes.ids), 9), capstyle="projecting")
        axes.set(ylim=(len(episodes.ids) + 0.8, 0.2), yticks=[])
    return figure


def gap_timelines(model: Model | StrPath, data: Data) -> Figure:
    """Up to three minutes of ten episodes: the recorded gap, its regime, and that regime's gap.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
    """
    model = load_model(model)
    episodes = spread(load_episodes(data, model.step_s), _GAP_TIMELINES)
    regimes, count = smooth_states(model, episodes).regime.to_numpy(), len(episodes.ids)
    rows, patches, used = -(-count // 2), style.regime_patches(model), []
    figure, grid = style.panels(rows, min(count, 2), 1.2 + 1.6 * rows)
    for axes, name, whole in zip(grid.flat, episodes.ids, episodes.spans(), strict=False):
        span = slice(whole.start, min(whole.stop, whole.start + round(_WINDOW_S / model.step_s)))
        time_s, speeds_mps = episodes.row_in_episode[span] * model.step_s, episodes.speed_mps[span]
        thetas = map(Theta._make, model.mean.theta[regimes[span] - 1])
        kept_m = list(map(steady_gap_m, speeds_mps, thetas))
        axes.plot(time_s, episodes.gap_m[span], c=style.INK, lw=1.4, label="Recorded gap")
        axes.plot(time_s, kept_m, c=style.INK, lw=0.8, ls="--", label="The regime's steady gap")
        axes.set(ylabel="Gap (m)", ylim=(0, 1.35 * episodes.gap_m[span].max()), xmargin=0)
        axes.set_title(style.plain(name, 32), size=9, loc="left")
        used += _shade(axes, time_s, regimes[span], REGIME_COLOURS, patches)
    for axes in grid.flat[max(count - 2, 0) : count]:
        axes.set_xlabel("Time (s)")
    for axes in grid.flat[count:]:
        axes.remove()
    style.legend_below(figure, [*grid[0, 0].lines, *(p for p in patches if p in used)], 4)
    return figure


def case_study(
    model: Model | StrPath,
    data: Data,
    episode_id: str | None = None,
    *,
    one_regime: Model | None = None,
) -> Figure:
    """An episode's first three minutes: measured against fitted acceleration, and its situation.

    Without `one_regime`, a 1 x 1 model is fitted to `data` for comparison.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
        episode_id: The episode to show; by default the longest.
        one_regime: A model with one regime to compare with; by default one is fitted.
    """
    model = load_model(model)
    episodes = load_episodes(data, model.step_s)
    if episode_id is not None and episode_id not in episodes.ids:
        raise InputError(f"There is no episode {episode_id!r}; the first is {episodes.ids[0]!r}.")
    number = episodes.lengths.argmax() if episode_id is None else episodes.ids.index(episode_id)
    one_regime = one_regime or one_regime_model(model, episodes)
    episode = episodes.select([int(number)])
    labels, shown = smooth_states(model, episode), slice(round(_WINDOW_S / model.step_s))
    time_s = (episode.row_in_episode * model.step_s)[shown]

    figure, grid = style.panels(4, 1, 5.6, sharex=True, height_ratios=[3, 1, 1, 1])
    top, *situations = grid[:, 0]
    measured_mps2 = episode.acceleration_mps2[shown]
    top.plot(time_s, measured_mps2, c=style.INK, lw=1.3, label="Measured")
    for name, each, look in (
        ("This model", model, {"c": "#B2182B", "lw": 1.3}),
        ("One-regime IDM", one_regime, {"c": style.ACCENT, "lw": 1, "ls": "--"}),
    ):
        fitted_mps2 = fitted_acceleration_mps2(each, episode)[shown]
        error_mps2 = np.sqrt(np.mean((fitted_mps2 - measured_mps2) ** 2))
        top.plot(time_s, fitted_mps2, label=f"{name}, RMSE {error_mps2:.2f}", **look)
    reach_mps2 = 1.6 * max(np.abs(measured_mps2).max(), 0.3)
    low_mps2, high_mps2 = top.get_ylim()
    top.set_ylim(max(low_mps2, -reach_mps2), min(high_mps2, reach_mps2))
    outside = outside_share(model, episode.situation[:, shown])
    remark = f"; {outside:.0%} lies outside the calibrated range" if outside >= 0.01 else ""
    top.set_title(f"Episode {style.plain(episode.ids[0])}{remark}", size=10, loc="left")
    top.set_ylabel("Acceleration (m/s²)")
    regimes = _shade(top, time_s, labels.regime[shown], REGIME_COLOURS, style.regime_patches(model))
    style.legend_beside(top, [*top.lines, *regimes])

    colours, names = style.scenario_colours(model.scenarios), ("v (m/s)", "Δv (m/s)", "s (m)")
    for axes, values, name in zip(situations, episode.situation, names, strict=True):
        axes.plot(time_s, values[shown], c=style.INK, lw=1.2)
        axes.set_ylabel(name)
        used = _shade(axes, time_s, labels.scenario[shown], colours, style.scenario_patches(model))
    style.legend_beside(situations[1], used)
    situations[1].get_legend().set_in_layout(False)
    situations[-1].set(xlabel="Time (s)", xlim=(0, max(time_s[-1], model.step_s)))
    figure.align_ylabels()
    return figure


def gap_bands(model: Model | StrPath, data: Data, *, seed: int = 0) -> Figure:
    """Up to nine minutes of six episodes: the recorded gap among 100 simulated followers'.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
        seed: The same seed gives the same result.
    """
    model = load_model(model)
    episodes = spread(load_episodes(data, model.step_s), _BANDS).head(
        round(3 * _WINDOW_S / model.step_s)
    )
    with collected_warnings():
        rollouts = replay(model, episodes, runs=_BAND_RUNS, seed=seed)
    count = len(episodes.ids)
    rows = -(-count // 3)
    figure, grid = style.panels(rows, -(-count // rows), 0.8 + 2.4 * rows)
    for axes, name, span in zip(grid.flat, episodes.ids, episodes.spans(), strict=False):
        gaps_m = rollouts.gap_m[rollouts.episode_id == name].to_numpy().reshape(_BAND_RUNS, -1)
        low, lower, middle, higher, high = np.quantile(gaps_m, [0.05, 0.25, 0.5, 0.75, 0.95], 0)
        time_s = np.arange(len(middle)) * model.step_s
        for bottom, top in ((low, high), (lower, higher)):
            axes.fill_between(time_s, bottom, top, color=style.ACCENT, alpha=0.18, lw=0)
        axes.plot(time_s, middle, c=style.ACCENT, lw=1, ls="--")
        axes.plot(time_s, episodes.gap_m[span], c=style.INK, lw=1.4)
        axes.set(xlabel="Time (s)", ylabel="Gap (m)", ylim=min(low.min(), 0), xmargin=0)
        axes.set_title(style.plain(name, 32), size=10)
    for axes in grid.flat[count:]:
        axes.remove()
    handles = [
        Line2D([], [], c=style.INK, label="Recorded"),
        Line2D([], [], c=style.ACCENT, ls="--", label="Simulated median"),
        Patch(color=style.ACCENT, alpha=0.33, lw=0, label="50% of runs"),
        Patch(color=style.ACCENT, alpha=0.18, lw=0, label="90% of runs"),
    ]
    style.legend_below(figure, handles, 4)
    return figure


def baselines(validation: pd.DataFrame) -> Figure:
    """The errors in the table that `validate` returns.

    Args:
        validation: The table that `validate` returns.
    """
    measures = {"gap_crps_m": "over whole episodes", "forecast_crps_m": "5 s ahead"}
    figure, (row,) = style.panels(1, 2, 1 + 0.36 * len(validation), sharey=True)
    colours = [style.ACCENT, *[style.GREY] * (len(validation) - 1)]
    for axes, (column, name) in zip(row, measures.items(), strict=True):
        bars = axes.barh(validation.index, validation[column].fillna(0), 0.65, color=colours)
        texts = [number_text(value, ".2f") for value in validation[column]]
        axes.bar_label(bars, texts, padding=3, size=9)
        axes.set(xlabel=f"Gap CRPS {name} (m); lower is better", xmargin=0.12)
    row[0].invert_yaxis()
    return figure


def spread(episodes: Episodes, count: int) -> Episodes:
    """An even choice among the longer half, so that nobody has picked them."""
    longer = np.flatnonzero(episodes.lengths >= np.median(episodes.lengths))
    pool = longer if len(longer) >= count else np.arange(len(episodes.ids))
    return episodes.select(pool[np.unique(np.linspace(0, len(pool) - 1, count).astype(int))])


def _busiest_window(rows: pd.DataFrame) -> pd.DataFrame:
    times_s = np.sort(rows.time_s.to_numpy())
    counts = np.searchsorted(times_s, times_s + _WINDOW_S) - np.arange(len(times_s))
    start_s = times_s[counts.argmax()]
    return rows[rows.time_s.between(start_s, start_s + _WINDOW_S)]


def _labelled(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows at the model's step. A line ends where its vehicle leaves the road."""
    jumps = rows.position_m.diff().abs() > 100 * rows.time_s.diff().abs()
    line = (rows.episode_id.ne(rows.episode_id.shift()) | (rows.index.diff() > 1) | jumps).cumsum()
    with collected_warnings():
        episodes = resample(rows.assign(episode_id=line), model.step_s)
        places = resample(rows.assign(episode_id=line, gap_m=rows.position_m), model.step_s)
    table = smooth_states(model, episodes).rename(columns={"episode_id": "line"})
    table["time_s"] -= table.time_s.min()
    return table.assign(position_m=places.gap_m, speed_mps=episodes.speed_mps)


def _by_three(model: Model, tables: Sequence[pd.DataFrame], height: str) -> Figure:
    figure, grid = style.panels(3, len(tables), 8.5, sharex="col", sharey="col")
    speeds = by_speed(pd.concat(tables).speed_mps)
    for (regimes, scenarios, speed), table in zip(grid.T, tables, strict=True):
        draw_lines(regimes, table, "regime", **by_label(REGIME_COLOURS))
        draw_lines(
            scenarios, table, "scenario", **by_label(style.scenario_colours(model.scenarios))
        )
        drawn = draw_lines(speed, table, "speed_mps", **speeds)
        speed.set_xlabel("Time (s)")
    for axes in grid[:, 0]:
        axes.set_ylabel(height)
    style.legend_beside(grid[0, -1], style.regime_patches(model))
    style.legend_beside(grid[1, -1], style.scenario_patches(model))
    figure.colorbar(
        drawn, grid[2, -1].inset_axes((1.04, 0, 0.02 * len(tables), 1)), label="Speed (m/s)"
    )
    return figure


def _shade(
    axes: Any, time_s: Any, labels: pd.Series, colours: Sequence[str], patches: list[Patch]
) -> list[Patch]:
    """Tint the background by label, and return the legend's patches of those that occur."""
    extent = (0, max(time_s[-1], 0.1), 0, 1)
    where = {"transform": axes.get_xaxis_transform(), "extent": extent, "aspect": "auto"}
    limits = axes.get_ylim()
    axes.imshow([labels], alpha=0.3, interpolation="nearest", **where, **by_label(colours))
    axes.set_ylim(limits)
    used = [patches[label - 1] for label in np.unique(labels)]
    for patch in used:
        patch.set(alpha=0.4, linewidth=0)
    return used
