"""The whole product in a minute or two, on simulated recordings."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fhmm_core.calibration.fit import calibrate
from fhmm_core.inference.labelling import smooth_states
from fhmm_core.model.records import Model
from fhmm_core.rollout.synthetic import simulated_episodes
from fhmm_core.support.errors import Progress, collected_warnings, send_notices_to, silent
from fhmm_core.support.files import StrPath, make_folder
from fhmm_core.support.text_tables import write_csv
from fhmm_core.support.workers import available_cores, processes
from fhmm_idm.report import overview_chapter as overview
from fhmm_idm.report.drawing.style import save_figure
from fhmm_idm.report.drawing.traffic import simulated_time_space
from fhmm_idm.report.model_chapter import model_chapter
from fhmm_idm.report.page import Chapter, Picture, write_page
from fhmm_idm.simulation import simulate
from fhmm_idm.tutorials.recordings import planted_model, through_a_sensor
from fhmm_scenarios.results import StudyResults
from fhmm_scenarios.runner import study
from fhmm_service.client.connection import connect
from fhmm_service.server import serve
from sumo_plugin.connection.process import require_sumo
from sumo_plugin.runner.results import Simulation

_STUDY = {
    "scenario": "lead-braking",
    "drivers": ["human"],
    "runs": 500,
    "duration_s": 12,
    "warm_up_s": 5,
    "parameters": {
        "speed_kmh": 50,
        "headway_s": 1.5,
        "braking_mps2": [2, 4, 6],
        "glance_s": {"low": 0, "high": 3, "step": 0.5},
        "eyes_off_share": 0,
        "max_braking_mps2": 7.6,
    },
}
_FCD_COLUMNS = {
    "timestep_time": "time_s",
    "vehicle_id": "vehicle_id",
    "vehicle_lane": "lane_id",
    "vehicle_pos": "lane_position_m",
    "vehicle_speed": "speed_mps",
    "vehicle_leaderGap": "gap_m",
}
_HORIZON_S, _JUNCTION_S = 5, 300
_SIMULATED = (
    "The recordings are simulated: three ways of driving were planted in them. The model was "
    "calibrated on speeds and gaps alone, and then put to its three jobs."
)


class _Calibrated(NamedTuple):
    truth: Model  # what the recordings were simulated from
    model: Model
    simulation: Simulation
    picture: Path


class Demo(_Calibrated):
    """What the demo made. As a tuple it is `truth`, `model`, `simulation` and `picture`."""

    study: StudyResults
    estimates: pd.DataFrame
    forecast: pd.DataFrame
    report: Path
    findings: dict[str, str]


def demo(output: StrPath = "fhmm-idm-demo", *, progress: Progress = silent) -> Demo:
    """Calibrate on simulated recordings, put the model to work, and write one report page.

    The model drives a junction in SUMO, forecasts as a live service, and meets a braking leader.

    Args:
        output: The folder to write.
        progress: A function that is told the stage, the steps done and their total.

    Returns:
        An object with the planted model `truth`, the fitted `model`, the `simulation` and its
        `picture`, the `study`, one car's `estimates` and last `forecast`, the path of the
        `report`, and its four `findings` by title.
    """
    require_sumo()
    folder = Path(output)
    make_folder(folder)
    with _compiling_ahead():
        progress("Simulating recordings", 0, 1)
        truth, recordings = planted_model(), folder / "simulated-episodes.csv"
        write_csv(simulated_episodes(truth, 40, 100).drop(columns="true_regime"), recordings)
        planted = simulated_episodes(truth, 40, 100, seed=1)
        write_csv(held_out := planted.drop(columns="true_regime"), folder / "held-out.csv")
        progress("Simulating recordings", 1, 1)
        with collected_warnings():  # the report has them
            model = calibrate(
                recordings,
                folder / "model.nc",
                regimes=3,
                scenarios=2,
                burn_in=300,
                tuning_rounds=15,
                progress=progress,
            )
    labels = smooth_states(model, held_out).assign(true_regime=planted.true_regime)
    simulation, sumos = _drive_the_junction(model, folder, progress)
    result = Demo(truth, model, simulation, folder / "time-space.png")
    save_figure(simulated_time_space(simulation), result.picture)

    progress("Asking a server", 0, 1)
    feed = through_a_sensor(held_out)
    estimates, forecasts = _ask_a_server(model, feed)
    result.estimates = estimates[estimates.vehicle_id == feed.vehicle_id.iloc[0]]
    own = forecasts[forecasts.vehicle_id == feed.vehicle_id.iloc[0]]
    result.forecast = own.tail(own.ahead_s.nunique()).reset_index(drop=True)
    progress("Asking a server", 1, 1)
    result.study = study(model, _STUDY, folder / "glance", overwrite=True, progress=progress)

    sections = [
        overview.regimes_section(model, labels),
        overview.junction_section(model, simulation.trajectories(), sumos),
        overview.forecast_section(held_out.assign(vehicle_id=feed.vehicle_id), feed, forecasts),
        overview.glance_section(result.study),
    ]
    result.findings = {
        each.title: part.caption
        for each in sections
        for part in each.parts
        if isinstance(part, Picture)
    }
    chapters = [
        Chapter("What fhmm-idm does", _SIMULATED, [], sections),
        model_chapter("The calibrated model", model, held_out, 0, progress),
    ]
    result.report = folder / "report.html"
    write_page("Demo", chapters, result.report, progress)
    return result


@contextmanager
def _compiling_ahead() -> Iterator[None]:
    """Meanwhile, let a spare core compile what the later parts need. If it fails, they do that."""
    if available_cores() == 1:
        yield
        return
    with tempfile.TemporaryDirectory(prefix="fhmm-idm-") as scratch, processes(1) as spare:
        rehearsal = spare.executor.submit(_rehearse, Path(scratch))
        yield
        rehearsal.exception()


def _rehearse(scratch: Path) -> None:
    """Compiled code is kept on disk, and serves every model of the same preset."""
    send_notices_to(lambda _: None)
    with collected_warnings():
        with serve("default", "127.0.0.1:0"):
            pass
        study("default", _STUDY | {"runs": 2}, scratch / "study", workers=1)
        simulate("default", "junction", scratch / "run", sumo_options=["--end", "20"])


def _drive_the_junction(
    model: Model, folder: Path, progress: Progress
) -> tuple[Simulation, pd.DataFrame]:
    """With the model's drivers, and then the trajectories of SUMO's own."""
    run = partial(simulate, model, "junction", seed=0, progress=progress)
    end, fcd = ["--end", str(_JUNCTION_S)], folder.resolve() / "sumo-drivers.csv"
    recording = ["--fcd-output", str(fcd), "--fcd-output.max-leader-distance", "100"]
    simulation = run(folder / "junction", sumo_options=end)
    with collected_warnings():  # that the model drove no car
        run(folder / "junction-baseline", share=0, trajectories=None, sumo_options=end + recording)
    sumos = pd.read_csv(fcd, sep=";").query("vehicle_type == 'car'")
    return simulation, sumos[list(_FCD_COLUMNS)].rename(columns=_FCD_COLUMNS)


def _ask_a_server(model: Model, feed: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Stream every car's readings over loopback, and ask for forecasts every few seconds."""
    estimates, forecasts, cars = [], [], list(feed.vehicle_id.unique())
    with (
        serve(model, "127.0.0.1:0") as server,
        connect(server.address) as client,
        client.stream() as stream,
    ):
        for _, rows in feed.groupby(feed.time_s // _HORIZON_S):
            estimates.append(stream.send(rows))
            forecasts.append(stream.forecast(cars, horizon_s=_HORIZON_S, leader_unknown=True))
    return pd.concat(estimates), pd.concat(forecasts)
