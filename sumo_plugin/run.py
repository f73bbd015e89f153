"""One whole SUMO run with the model's drivers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fhmm_core.data.text_tables import write_csv
from fhmm_core.driving.drivers import Drivers
from fhmm_core.files import make_folder
from fhmm_core.model import Model
from fhmm_core.progress import Progress
from sumo_plugin.controller import Controller
from sumo_plugin.process import running_sumo


@dataclass(frozen=True)
class Simulation:
    """What a run wrote, and its figures."""

    folder: Path
    summary: dict[str, float]

    def trajectories(self) -> pd.DataFrame:
        return pd.read_csv(self.folder / "trajectories.csv")


def run_simulation(
    model: Model, configuration: Path, folder: Path, seed: int, progress: Progress
) -> Simulation:
    drivers = Drivers(model, seed=seed)
    make_folder(folder)
    arguments = ["-c", str(configuration), "--seed", str(seed % 2**31), "--no-step-log"]
    arguments += ["--collision.mingap-factor", "0"]
    steps, collisions = [], 0
    with running_sumo(arguments, folder / "sumo.log") as sumo:
        controller, end_s = Controller(sumo, drivers), sumo.simulation.getEndTime()
        time_s = sumo.simulation.getTime()
        while time_s < end_s if end_s >= 0 else sumo.simulation.getMinExpectedNumber():
            sumo.simulationStep()
            columns = controller.step()
            steps.append({"time_s": np.full(len(columns["vehicle_id"]), time_s)} | columns)
            collisions += len(sumo.simulation.getCollisions())
            time_s = sumo.simulation.getTime()
            progress("Driving", int(time_s), int(end_s))
    table = pd.DataFrame({name: np.concatenate([s[name] for s in steps]) for name in steps[0]})
    write_csv(table.round(3), folder / "trajectories.csv")
    summary = {
        "simulated_s": time_s,
        "controlled_cars": controller.cars,
        "mean_speed_mps": float(table.speed_mps.mean()),
        "collisions": collisions,
        "guard_share": drivers.guard_steps / max(drivers.steps, 1),
        "outside_range_share": drivers.fallback_steps / max(drivers.steps, 1),
    }
    return Simulation(folder, summary)
