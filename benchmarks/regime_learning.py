"""Whether the data or the prior decide the regimes, and what they explain of unseen driving.

usage: regime_learning.py TRAINING.csv HELD-OUT.csv
"""

import sys
import warnings

import numpy as np

import fhmm_idm
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import load_episodes
from fhmm_core.inference import hmm
from fhmm_core.inference.emissions import scenario_log_density
from fhmm_core.model.observations.windows import Windows

SPEED_MPS, PRIOR_TIME_GAPS_S = 6.0, (0.9, 1.8)


def window_log_score(model: fhmm_idm.Model, episodes: Episodes) -> float:
    """The mean log density of a window's errors, given the past. No two windows overlap."""
    observation = Windows(model.priors.noise.model_copy(update={"interval_s": 0}), model.step_s)
    windows, mean = observation.observed(episodes), model.mean
    transition = np.linalg.matrix_power(mean.transition, observation.length)
    regime, totals = observation.regime_log_density(windows, mean), []
    for each in (0 * regime, regime):
        emissions = hmm.scale_emissions(each, scenario_log_density(windows.situation, mean, False))
        filtered = hmm.run_filter(mean.initial, transition, emissions, windows.offsets)
        totals.append(filtered.log_likelihood.sum())
    return (totals[1] - totals[0]) / observation.informative(windows).sum()


def main() -> None:
    warnings.simplefilter("ignore", fhmm_idm.FhmmWarning)
    training, held_out = (load_episodes(path, 0.2) for path in sys.argv[1:3])

    def fitted(**options: object) -> fhmm_idm.Model:
        return fhmm_idm.calibrate(training, tuning_rounds=0, **options)

    scores = [window_log_score(fitted(regimes=count), held_out) for count in (5, 1)]
    print(f"held-out log score of a window, over one regime: {scores[0] - scores[1]:+.2f}")
    for preset in ("trajectory", "persistent"):
        gaps_m = []
        for time_gap_s in PRIOR_TIME_GAPS_S:
            model = fitted(preset=preset, regimes=3, priors={"theta": {"mean": {"T": time_gap_s}}})
            gaps_m.append(model.mean.theta[:, 1:3] @ [1, SPEED_MPS])
        moves = ", ".join(f"{each:+.0%}" for each in gaps_m[1] / gaps_m[0] - 1)
        print(f"{preset}: doubling the prior's time gap moves the regimes' gaps by {moves}")


if __name__ == "__main__":
    main()
