"""The whole product in a minute, on simulated recordings."""

from pathlib import Path
from typing import NamedTuple

from fhmm_core.calibration.fit import calibrate
from fhmm_core.data.text_tables import write_csv
from fhmm_core.files import StrPath, atomic_path, make_folder
from fhmm_core.model import Model
from fhmm_core.progress import Progress, silent
from fhmm_core.synthetic import simulated_episodes, three_regime_model
from fhmm_idm.report.time_space import ring_time_space_figure
from fhmm_idm.simulation import simulate
from sumo_plugin.binaries import require_sumo
from sumo_plugin.run import Simulation


class Demo(NamedTuple):
    """What the demo made."""

    truth: Model  # what the recordings were simulated from
    model: Model
    simulation: Simulation
    picture: Path


def demo(output: StrPath = "fhmm-idm-demo", *, progress: Progress = silent) -> Demo:
    """Simulate recordings from three known regimes, calibrate on them, and drive SUMO's ring."""
    require_sumo()
    folder = Path(output)
    make_folder(folder)
    progress("Simulating recordings", 0, 1)
    truth = three_regime_model()
    recordings = folder / "simulated-episodes.csv"
    write_csv(simulated_episodes(truth), recordings)
    progress("Simulating recordings", 1, 1)

    model = calibrate(
        recordings, folder / "model.nc", regimes=3, scenarios=2, draws=500, progress=progress
    )
    simulation = simulate(model, "ring", folder / "ring", seed=0, progress=progress)
    picture = folder / "time-space.png"
    with atomic_path(picture) as temporary:
        ring_time_space_figure(simulation.trajectories(), model).savefig(temporary)
    return Demo(truth, model, simulation, picture)
