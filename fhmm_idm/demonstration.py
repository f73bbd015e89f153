"""The whole product in two minutes, on simulated recordings."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fhmm_core.calibration.fit import calibrate
from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.rollout.synthetic import simulated_episodes
from fhmm_core.support.errors import collected_warnings
from fhmm_core.support.files import StrPath, make_folder
from fhmm_core.support.progress import Progress, silent
from fhmm_core.support.text_tables import write_csv
from fhmm_idm.report.drawing.style import save_figure
from fhmm_idm.report.drawing.traffic import simulated_time_space
from fhmm_idm.report.model_chapter import model_chapter
from fhmm_idm.report.page import write_page
from fhmm_idm.report.service_chapter import service_chapter
from fhmm_idm.report.simulation_chapter import simulation_chapter
from fhmm_idm.report.study_chapter import study_chapter
from fhmm_idm.simulation import simulate
from fhmm_scenarios.results import StudyResults
from fhmm_scenarios.runner import study
from fhmm_service.client.connection import connect
from fhmm_service.server import serve
from sumo_plugin.connection.binaries import require_sumo
from sumo_plugin.runner.results import Simulation

_STUDY = {
    "scenario": "lead-braking",
    "drivers": ["human", "model", "idm", "careful"],
    "runs": 500,
    "parameters": {
        "speed_kmh": [20, 35, 50, 65],
        "braking_mps2": [2, 4, 6, 8],
        "reaction_time_s": 0.5,
        "max_braking_mps2": 7.6,
    },
}
_QUERY_ROWS = 100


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


def demo(output: StrPath = "fhmm-idm-demo", *, progress: Progress = silent) -> Demo:
    """Simulate recordings with the bundled model, calibrate on them, and put the result to work.

    It drives SUMO's ring, meets a braking leader and answers as a server, and one report shows all.
    """
    require_sumo()
    folder = Path(output)
    make_folder(folder)
    progress("Simulating recordings", 0, 1)
    truth, recordings = load_model("default"), folder / "simulated-episodes.csv"
    write_csv(simulated_episodes(truth, 40, 60).drop(columns="true_regime"), recordings)
    held_out = simulated_episodes(truth, 60, 60, seed=1).drop(columns="true_regime")
    write_csv(held_out, folder / "held-out.csv")
    progress("Simulating recordings", 1, 1)

    with collected_warnings():  # the report opens with them
        model = calibrate(
            recordings,
            folder / "model.nc",
            regimes=3,
            scenarios=2,
            burn_in=300,
            draws=2000,
            tuning_rounds=30,
            progress=progress,
        )
    simulation = simulate(model, "ring", folder / "ring", seed=0, progress=progress)
    result = Demo(truth, model, simulation, folder / "time-space.png")
    save_figure(simulated_time_space(simulation), result.picture)
    result.study = study(model, _STUDY, folder / "braking", overwrite=True, progress=progress)
    progress("Asking a server", 0, 1)
    result.estimates, result.forecast = _ask_a_server(model, held_out.head(_QUERY_ROWS))
    progress("Asking a server", 1, 1)

    chapters = [
        model_chapter("1. Calibration", model, held_out, 0, progress),
        simulation_chapter("2. SUMO", simulation),
        study_chapter("3. A safety study", result.study),
        service_chapter("4. The live service", model, result.estimates, result.forecast),
    ]
    chapters[0].subtitle += " The recordings are simulated, by the bundled model."
    result.report = folder / "report.html"
    write_page("Demo", chapters, result.report, progress)
    return result


def _ask_a_server(model: Model, episode: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Stream one car's rows over loopback, and ask what it will do next."""
    rows = episode.rename(columns={"episode_id": "vehicle_id"})
    with (
        serve(model, "127.0.0.1:0") as server,
        connect(server.address) as client,
        client.stream() as stream,
    ):
        estimates = stream.send(rows)
        car = [rows.vehicle_id.iloc[0]]
        return estimates, stream.forecast(car, horizon_s=3, leader_unknown=True)
