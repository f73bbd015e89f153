"""Models with stated parameters, and simulated recordings from any model, for demos and tests."""

import numpy as np
import pandas as pd

from fhmm_core.driving.drivers import Drivers
from fhmm_core.driving.rules import DrivingRules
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
    """Make a model whose drivers leave their regimes at random, whatever the traffic."""
    count, leaving = len(theta), STEP_S / dwell_s
    transition = np.where(np.eye(count), 1 - leaving, leaving / (count - 1))
    scenario = np.array([[12.0, 0.0, 20.0]]), np.diag([8.0, 3.0, 20.0])[None] ** 2
    unused_prior = np.zeros(5), np.eye(5)
    shares = np.full(count, 1 / count)
    parameters = Parameters(theta, sigma, transition, shares, *scenario, *unused_prior)
    return known_model(parameters, PRESETS["drive"].priors)


def simulated_episodes(
    model: Model, episodes: int = 30, duration_s: float = 80.0, seed: int = 0
) -> pd.DataFrame:
    """An episode table of the model's drivers behind leaders that speed up and slow down."""
    random, step_s = np.random.default_rng(seed), model.step_s
    time_s = np.arange(round(duration_s / step_s)) * step_s
    periods_s = random.uniform([[50], [15]], [[90], [30]], (2, episodes))
    waves = np.sin(2 * np.pi * (time_s[:, None, None] / periods_s + random.random((2, episodes))))
    cruise_mps = random.uniform(4, 16, episodes)
    leader_mps = np.maximum(cruise_mps + 4 * waves[:, 0] + 1.5 * waves[:, 1], 0)
    return followers_behind(model, leader_mps, seed)


def followers_behind(model: Model, leader_mps: Floats, seed: int) -> pd.DataFrame:
    """An episode table with `true_regime`. `leader_mps` is (model step, episode)."""
    step_s, episodes = model.step_s, leader_mps.shape[1]
    time_s = np.arange(len(leader_mps)) * step_s
    ids = [f"simulated-{number + 1}" for number in range(episodes)]
    drivers = Drivers(model, seed=seed, rules=DrivingRules(guard=False))
    speed_mps, gap_m = leader_mps[0], 2.5 + 1.3 * leader_mps[0]
    rows = []
    for now, later in zip(leader_mps, [*leader_mps[1:], leader_mps[-1]], strict=True):
        acceleration_mps2 = drivers.step(ids, speed_mps, speed_mps - now, gap_m, step_s)
        rows.append((speed_mps, gap_m, speed_mps - now, acceleration_mps2, drivers.regimes(ids)))
        later_mps = speed_mps + acceleration_mps2 * step_s
        gap_m = gap_m + (now + later - speed_mps - later_mps) / 2 * step_s
        speed_mps = later_mps
    names = ("speed_mps", "gap_m", "relative_speed_mps", "acceleration_mps2", "true_regime")
    columns = dict(zip(names, np.transpose(rows, (1, 2, 0)).reshape(len(names), -1), strict=True))
    index = {"episode_id": np.repeat(ids, len(time_s)), "time_s": np.tile(time_s, episodes)}
    return pd.DataFrame(index | columns).astype({"true_regime": int}).round(6)
