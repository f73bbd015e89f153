"""Running SUMO, on a user's configuration or a bundled one."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.records import Model
from fhmm_core.support.errors import InputError, require_between, require_seed
from fhmm_core.support.files import StrPath
from fhmm_core.support.progress import Progress, silent
from fhmm_scenarios.networks import find_configuration
from sumo_plugin.connection.options import sumo_arguments
from sumo_plugin.connection.process import BACKENDS
from sumo_plugin.control.selection import VehicleSelection
from sumo_plugin.flows.krauss_fit import driver_settings
from sumo_plugin.runner.job import Job
from sumo_plugin.runner.results import Simulation
from sumo_plugin.runner.run import run_simulation
from sumo_plugin.runner.trajectories import FORMATS


def simulate(
    model: Model | StrPath,
    configuration: StrPath = "ring",
    output: StrPath = "simulation",
    *,
    types: Iterable[str] | None = None,
    share: float = 1.0,
    type_models: Mapping[str, Model | StrPath] | None = None,
    seed: int | None = None,
    rules: DrivingRules | None = None,
    control: str = "model",
    gui: bool = False,
    backend: str | None = None,
    trajectories: str | None = "csv",
    record_every_s: float = 0.0,
    sumo_options: Sequence[str] = (),
    progress: Progress = silent,
) -> Simulation:
    """Run SUMO with the model's drivers, and write the results to the folder `output`.

    The model drives the vehicle `types`, by default all passenger cars, and `type_models` gives
    types a model of their own. Of all these, a random `share` is driven. `seed` is that of the
    drivers and of SUMO; without it, both use the configuration's.

    `backend` is libsumo or, by default only with `gui`, traci. `trajectories` is csv, parquet or
    None; `record_every_s` thins them. Ctrl-C returns the run so far. If SUMO fails, the run so far
    is saved and a `SumoError` gives its reason.
    """
    backend = backend or ("traci" if gui else "libsumo")
    if backend not in BACKENDS:
        raise InputError(f"There is no back end {backend!r}; choose from {', '.join(BACKENDS)}.")
    if gui and backend != "traci":
        raise InputError("SUMO's GUI needs the back end traci; leave out --backend.")
    if trajectories not in (*FORMATS, None):
        raise InputError(f"Trajectories are written as csv, parquet or none, not {trajectories!r}.")
    require_between("The time between recorded steps", record_every_s, 0, 86_400)
    require_seed(seed or 0)
    arguments = sumo_arguments(find_configuration(configuration), sumo_options, seed, gui)
    selection = VehicleSelection.checked(model, types, share, type_models)
    job = Job(
        arguments=arguments,
        backend=backend,
        gui=gui,
        drivers=driver_settings(selection, control, seed, rules, gui, progress),
        record_every_s=record_every_s if trajectories else None,
    )
    file_name = trajectories and f"trajectories.{trajectories}"
    return run_simulation(job, Path(output), file_name, progress)
