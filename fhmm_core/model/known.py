"""Models whose parameters are stated and not fitted, to simulate recordings with known regimes."""

import numpy as np

from fhmm_core.model.parameters import LEAST_DRAWS, Parameters, SampleStatistics
from fhmm_core.model.presets import PRESETS
from fhmm_core.model.priors import Priors
from fhmm_core.model.records import Model, TrainingData
from fhmm_core.support.arrays import Floats

STEP_S = 0.2


def known_model(parameters: Parameters, priors: Priors, step_s: float = STEP_S) -> Model:
    """A model with no uncertainty, whose states have the shares `parameters.initial`."""

    def repeated(value: Floats | float) -> Floats:
        return np.tile(np.asarray(value, float), (1, LEAST_DRAWS, *[1] * np.ndim(value)))

    centre = parameters.scenario_mean.mean(axis=0)
    reach = 3 * np.sqrt(np.linalg.diagonal(parameters.scenario_covariance).max(axis=0))
    return Model(
        posterior=Parameters(*map(repeated, parameters)),
        statistics=SampleStatistics(repeated(0.0), repeated(parameters.initial), repeated(0.0)),
        kept=np.array([True]),
        step_s=step_s,
        preset="drive",
        priors=priors,
        seed=0,
        burn_in=0,
        interrupted=False,
        training=TrainingData("", ("0" * 16,), 100_000, centre - reach, centre, centre + reach),
    )


def switching_model(theta: Floats, sigma: Floats, dwell_s: float) -> Model:
    """Regimes that a driver leaves at random, whatever the traffic."""
    count, leaving = len(theta), STEP_S / dwell_s
    transition = np.where(np.eye(count), 1 - leaving, leaving / (count - 1))
    scenario = np.array([[12.0, 0.0, 20.0]]), np.diag([8.0, 3.0, 20.0])[None] ** 2
    unused_prior = np.zeros(5), np.eye(5)
    shares = np.full(count, 1 / count)
    parameters = Parameters(theta, sigma, transition, shares, *scenario, *unused_prior)
    return known_model(parameters, PRESETS["drive"].priors)
