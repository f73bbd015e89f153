"""A picture of converted episodes in which a wrong unit, sign or rate stands out."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fhmm_core.data.episodes import DERIVED
from fhmm_idm.report.drawing.style import ACCENT, GREY, INK, legend_below, panels, plain

_EPISODES, _POINTS, _WINDOW_S, _LONGEST_S = 3, 5000, 2.0, 120.0
_FOLLOWING = ((0.7, 1.0), (3.0, 6.0))  # a time gap in seconds, and a gap at rest in metres


def conversion_check(episodes: pd.DataFrame) -> Figure:
    """Draw a few episodes' speeds and gaps, the gap against the speed, and the checks of physics.

    Args:
        episodes: The episode table that `convert` returns.
    """
    figure, grid = panels(3, _EPISODES, 8.0)
    episode = pd.factorize(episodes.episode_id)[0]
    longest = np.sort(np.argsort(-np.bincount(episode), kind="stable")[:_EPISODES])
    for number, (above, below) in enumerate(grid[:2].T):
        if number < len(longest):
            _draw_episode(above, below, episodes[episode == longest[number]])
        else:
            above.set_visible(False), below.set_visible(False)
    _draw_spacing(grid[2, 0], episodes.iloc[:: len(episodes) // _POINTS + 1])
    for axes, level, rate, unit, names in (
        (grid[2, 1], "gap_m", -episodes.relative_speed_mps, "m", ("gap", "relative speed")),
        (grid[2, 2], "speed_mps", episodes.acceleration_mps2, "m/s", ("speed", "acceleration")),
    ):
        _draw_changes(axes, episode, episodes.time_s, episodes[level], rate)
        axes.set_xlabel(f"Implied by the {names[1]} ({unit})")
        axes.set_ylabel(f"Change of {names[0]} in {_WINDOW_S:g} s ({unit})")
    if DERIVED in episodes and episodes[DERIVED].all():
        grid[2, 2].set_title("No check: the acceleration was derived", fontsize=9, color=GREY)
    legend_below(figure, [*grid[0, 0].lines, *grid[2, 0].patches, *grid[2, 1].lines], 4)
    return figure


def _draw_episode(above: Any, below: Any, rows: pd.DataFrame) -> None:
    rows = rows[rows.time_s <= rows.time_s.iloc[0] + _LONGEST_S]
    time_s = rows.time_s - rows.time_s.iloc[0]
    above.plot(time_s, rows.speed_mps, color=ACCENT, label="follower")
    above.plot(time_s, rows.speed_mps - rows.relative_speed_mps, color=GREY, label="leader")
    above.set_title(f"Episode {plain(rows.episode_id.iloc[0], 24)}", fontsize=10)
    above.set_ylabel("Speed (m/s)")
    below.plot(time_s, rows.gap_m, color=ACCENT)
    below.set(xlabel="Time (s)", ylabel="Gap (m)", ylim=(0, 1.1 * rows.gap_m.max()))


def _draw_spacing(axes: Any, rows: pd.DataFrame) -> None:
    fastest_mps = max(1.1 * rows.speed_mps.max(), 5)
    (close_s, close_m), (far_s, far_m) = _FOLLOWING
    gaps_m = [close_m, close_m + close_s * fastest_mps, far_m + far_s * fastest_mps, far_m]
    speeds_mps = [0, fastest_mps, fastest_mps, 0]
    axes.fill(speeds_mps, gaps_m, color="#cfe8d5", label="where people usually follow")
    axes.scatter(rows.speed_mps, rows.gap_m, s=3, color=ACCENT, alpha=0.3, linewidths=0)
    axes.set(xlabel="Speed (m/s)", ylabel="Gap (m)", xlim=(0, fastest_mps))
    axes.set_ylim(0, max(1.1 * rows.gap_m.quantile(0.995), gaps_m[1] * 1.5))


def _draw_changes(axes: Any, episode: Any, times: Any, levels: Any, rates: Any) -> None:
    time_s, level, rate = (each.to_numpy() for each in (times, levels, rates))
    intervals_s = np.where(np.diff(episode) == 0, np.diff(time_s), np.nan)
    known = np.isfinite(intervals_s)
    lag = max(round(_WINDOW_S / np.median(intervals_s[known])), 1) if known.any() else 1
    integral = np.append(0, np.nancumsum((rate[1:] + rate[:-1]) / 2 * intervals_s))
    first = np.flatnonzero(episode[lag:] == episode[:-lag])
    first = first[:: len(first) // _POINTS + 1]
    implied, changes = (values[first + lag] - values[first] for values in (integral, level))
    axes.scatter(implied, changes, s=3, color=ACCENT, alpha=0.3, linewidths=0, zorder=3)
    axes.axline((0, 0), slope=1, color=INK, linewidth=0.6, label="where the columns agree")
    reach = max(1.1 * np.quantile(np.abs([*implied, *changes, 0]), 0.999), 0.1)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
