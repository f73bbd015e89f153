"""What each ingredient buys: fit on half of the training pairs, score the rest, and swap."""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import fhmm_idm
from fhmm_core.calibration.closed_loop.search import USUAL_ROUNDS, tune
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import load_episodes
from fhmm_core.evaluation.baselines import of_model
from fhmm_core.evaluation.measures import measure, two_folds
from fhmm_core.model.records import Model, Parameters
from fhmm_core.support.compiled import available_cores


def variants(episodes: Episodes) -> Iterator[tuple[str, Model]]:
    def sampled(regimes: int, scenarios: int, preset: str = "drive") -> Model:
        size = {"regimes": regimes, "scenarios": scenarios}
        return fhmm_idm.calibrate(episodes, preset=preset, draws=300, tuning_rounds=0, **size)

    def tuned(model: Model, **fixed: float) -> Model:
        return tune(model, episodes, USUAL_ROUNDS, available_cores(), fixed=fixed)

    yield "paper, 5 x 5", sampled(5, 5, "paper")
    yield "drive, not tuned", (model := sampled(5, 5))
    yield "tuned, all drivers alike", tuned(model, driver_effect=0, drift=0)
    yield "and lasting differences", tuned(model, drift=0, observation=1e6)
    yield "and drift", tuned(model, observation=1e6)
    yield "and told the first gap: the default", (whole := tuned(model))
    pairs = zip(whole.mean, whole.posterior, strict=True)
    means = Parameters(*(np.broadcast_to(mean, draws.shape) for mean, draws in pairs))
    yield "the default, at the posterior mean", replace(whole, posterior=means)
    yield "the default, 1 regime x 1 scenario", tuned(sampled(1, 1))
    yield "the default, 5 regimes x 1 scenario", tuned(sampled(5, 1))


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
    table["crps_se_against_default"] = crps.sub(crps[table.index[5]], axis=0).sem()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
