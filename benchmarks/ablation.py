"""What each ingredient buys: fit on half of the training pairs, score the rest, and swap."""

import sys
import warnings
from collections.abc import Iterator

import pandas as pd

import fhmm_idm
from fhmm_core.calibration.closed_loop.search import tune
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import load_episodes
from fhmm_core.evaluation.baselines import of_model
from fhmm_core.evaluation.measures import measure
from fhmm_core.evaluation.splits import two_folds
from fhmm_core.model.presets import PRESETS
from fhmm_core.model.records import Model
from fhmm_core.support.workers import available_cores

DEFAULT = "the default"


def variants(episodes: Episodes) -> Iterator[tuple[str, Model]]:
    def sampled(regimes: int = 5, scenarios: int = 5, preset: str = "trajectory") -> Model:
        settings = {"regimes": regimes, "scenarios": scenarios, "chains": 2, "burn_in": 200}
        return fhmm_idm.calibrate(episodes, preset=preset, draws=300, tuning_rounds=0, **settings)

    def tuned(model: Model, **fixed: float) -> Model:
        rounds = PRESETS[model.preset].tuning_rounds
        return tune(model, episodes, rounds, available_cores(), fixed=fixed)

    yield DEFAULT, tuned(model := sampled())
    yield "not tuned", model
    yield "with white noise", tuned(model, noise_period_s=0)
    yield "not told the first gap", tuned(model, observation=1e6, accepted_share=0)
    yield "1 regime x 1 scenario", tuned(sampled(1, 1))
    yield "persistent", tuned(sampled(preset="persistent"))
    yield "drive", tuned(sampled(preset="drive"))
    yield "paper", sampled(preset="paper")


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit("usage: ablation.py DATA...")
    warnings.simplefilter("ignore", fhmm_idm.FhmmWarning)
    figures = pd.concat(
        measure(of_model(model), test, runs=40, seed=0).assign(variant=name)
        for training, test in two_folds(load_episodes(sys.argv[1:], 0.2), seed=0)
        for name, model in variants(training)
    )
    table = figures.groupby("variant", sort=False).mean()
    crps = figures.pivot(columns="variant", values="gap_crps_m")
    table["crps_se_against_default"] = crps.sub(crps[DEFAULT], axis=0).sem()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
