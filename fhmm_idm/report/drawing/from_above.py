"""One run of a safety study, as an animation seen from above."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from fhmm_core.support.files import StrPath, atomic_path, require_writable
from fhmm_idm.report.drawing import style
from fhmm_idm.report.drawing.study_run import run_title
from fhmm_scenarios.engines.cars import LANE_WIDTH_M
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.replay import Replay
from fhmm_scenarios.results import StudyResults, load_study

_FRAME_S, _MOST_FRAMES, _BEFORE_S, _PAUSE_MS = 0.1, 200, 1.0, 1500
_DASH_M, _LEAST_VIEW_M, _MOST_VIEW_M, _MARGIN_M = 6.0, 45.0, 220.0, 10.0
_BRAKING_MPS2, _BRAKE_LIGHT = 1.0, "#d62728"


def animate_run(
    study: StudyResults | StrPath,
    run_id: int,
    output: StrPath,
    *,
    controllers: Mapping[str, Controller] | None = None,
) -> None:
    """Write one run as a GIF that shows it from above.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
        run_id: The `run_id` of a row of the runs.
        output: The `.gif` file to write.
        controllers: Your own functions of a `View`, by the names that the study uses.
    """
    style.picture_format(output, ["gif"])
    require_writable(Path(output))
    results = load_study(study)
    save_animation(results._replay(run_id, controllers), results.run(run_id), Path(output))


def save_animation(replay: Replay, run: pd.Series, path: Path) -> None:
    """It plays in real time. The view moves with the follower that gets nearest to its leader."""
    bodies = replay.bodies
    table = replay.table[replay.table.car.isin(bodies)]
    table = table[table.time_s >= min(table.time_s.max(), 0) - _BEFORE_S]
    cars = {name: rows.reset_index() for name, rows in table.groupby("car")}
    followers = [name for name in bodies if name.startswith("follower")]
    shown = min(followers, key=lambda name: cars[name].gap_m.fillna(np.inf).min())
    own, step_s = cars[shown], replay.run.step_s
    stride = max(round(_FRAME_S / step_s), math.ceil(len(own) / _MOST_FRAMES), 1)
    steps = sorted({*range(0, len(own), stride), len(own) - 1})

    apart_m = pd.concat(cars[name].position_m - own.position_m for name in cars)
    other_m = cars["other car"].position_m - own.position_m
    behind_m = max(apart_m.min() - replay.run.length_m, -_MOST_VIEW_M / 2) - _MARGIN_M
    ahead_m = other_m[np.argmax(own.time_s >= 0)]
    ahead_m += replay.run.obstacle_m if "standing car" in cars else 0
    ahead_m = max(ahead_m, min(other_m.max(), _LEAST_VIEW_M))
    view_m = float(np.clip(ahead_m - behind_m + 2 * _MARGIN_M, _LEAST_VIEW_M, _MOST_VIEW_M))
    figure = Figure((9, 1.3 + 9 * 4 * LANE_WIDTH_M / view_m), 100)
    canvas: Any = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1))
    half_m = view_m * figure.get_figheight() / 18
    axes.set(xlim=(behind_m, behind_m + view_m), ylim=(1.75 - half_m, 1.75 + half_m))
    axes.set_axis_off()
    axes.axhspan(-1.5 * LANE_WIDTH_M, 2.5 * LANE_WIDTH_M, color="#e4e4e4", lw=0)
    figure.suptitle(run_title(run), size=10)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    [marks], clock = axes.plot([], [], color="white", lw=2), figure.text(0.01, 0.04, "", size=10)
    frames = []
    for step in steps:
        here = own.iloc[step]
        first_m = behind_m - (here.position_m + behind_m) % _DASH_M
        dashes = np.arange(first_m, behind_m + view_m, _DASH_M)[:, None] + [0, _DASH_M / 2, np.nan]
        lines_m = LANE_WIDTH_M * np.array([-0.5, 0.5, 1.5])
        marks.set_data(np.tile(dashes.ravel(), 3), np.repeat(lines_m, dashes.size))
        clock.set_text(_caption(here, cars["other car"].speed_mps[step]))
        drawn: list[Any] = [marks, clock]
        for name, body in bodies.items():
            row = cars[name].iloc[min(step, len(own) - 1)]
            rear_m = row.position_m - here.position_m + body.front_m - body.length_m
            corner = rear_m, row.lateral_m - body.width_m / 2
            colour = style.GREY if name.endswith("car") else style.ACCENT
            drawn.append(Rectangle(corner, body.length_m, body.width_m, color=colour))
            if cars[name].acceleration_mps2[min(step, len(own) - 2)] < -_BRAKING_MPS2:
                drawn.append(Rectangle(corner, 0.6, body.width_m, color=_BRAKE_LIGHT))
        canvas.restore_region(background)
        for artist in drawn:
            if isinstance(artist, Rectangle):
                artist.set_transform(axes.transData)
            axes.draw_artist(artist)
        pixels = np.asarray(canvas.buffer_rgba())[..., :3]
        frames.append(Image.fromarray(pixels).quantize(64, Image.Quantize.FASTOCTREE))
    durations = [*np.rint(1000 * step_s * np.diff(steps)).clip(20).tolist(), _PAUSE_MS]
    with atomic_path(path) as temporary:
        frames[0].save(
            temporary, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
        )


def _caption(follower: pd.Series, other_mps: float) -> str:
    text = f"{follower.time_s:.1f} s     other car at {3.6 * other_mps:.0f} km/h"
    text += f"     {follower.car} at {3.6 * follower.speed_mps:.0f} km/h"
    text += f", with {max(follower.gap_m, 0):.1f} m ahead" * bool(np.isfinite(follower.gap_m))
    return text + ", eyes away" * bool(follower.eyes_away)
