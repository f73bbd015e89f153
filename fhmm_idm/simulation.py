"""Running SUMO, on a user's configuration or a bundled one."""

from pathlib import Path

from fhmm_core.files import StrPath
from fhmm_core.model import Model
from fhmm_core.model_file import load_model
from fhmm_core.progress import Progress, silent
from fhmm_scenarios.networks import find_configuration
from sumo_plugin.run import Simulation, run_simulation


def simulate(
    model: Model | StrPath,
    configuration: StrPath = "ring",
    output: StrPath = "simulation",
    *,
    seed: int = 0,
    progress: Progress = silent,
) -> Simulation:
    """Run SUMO with the model's drivers, and write their trajectories to the folder `output`."""
    return run_simulation(
        load_model(model), find_configuration(configuration), Path(output), seed, progress
    )
