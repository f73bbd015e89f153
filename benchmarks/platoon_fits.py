"""Default fits to recorded platoons, with and without the platoon columns, on their own traffic.

The time-space diagrams of each fit are drawn beside it.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import fhmm_idm
from fhmm_core.data.loading import load_episodes
from fhmm_core.evaluation.baselines import of_model
from fhmm_core.evaluation.measures import replay_figures
from fhmm_core.evaluation.platoon_measures import platoon_figures
from fhmm_core.rollout.traffic import recorded_platoons

SHOWN = ["platoon_error", "recorded_oscillation_mps", "platoon_oscillation_mps"]
SHOWN += ["platoon_standing_share", "platoon_conflicts_per_hour", "platoon_collision_share"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--fits", type=Path, default="fits", help="the folder that keeps the fits")
    asked, rows = parser.parse_args(), {}
    asked.fits.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", fhmm_idm.FhmmWarning)
    for file in asked.files:
        episodes = load_episodes(table := pd.read_csv(file), 0.2)
        platoons = recorded_platoons(episodes, episodes.rows, 0)
        pairs = table.drop(columns=["platoon_id", "platoon_position"])
        for name, data in ((file.stem, table), (f"{file.stem}-pairs", pairs)):
            if not (path := asked.fits / f"{name}.nc").exists():
                fhmm_idm.calibrate(data, path)
            fhmm_idm.figures.platoon_time_space(path, table).savefig(
                path.with_suffix(".png"), dpi=100
            )
            driver = of_model(fhmm_idm.load_model(path))
            figures = pd.Series(platoon_figures([(driver, each) for each in platoons], 0))
            crps_m = replay_figures(driver, episodes, 200, 0)["gap_crps_m"].mean()
            rows[name] = {**figures[SHOWN], "gap_crps_m": crps_m}
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
