"""How well a model describes recorded episodes."""

import numpy as np

from fhmm_core.calibration.fit import fit_quietly
from fhmm_core.data.episodes import Episodes
from fhmm_core.inference.labelling import smooth_states
from fhmm_core.model.observations.acceleration import innovations
from fhmm_core.model.priors import Noise
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Floats

_ONE_REGIME_ROWS = 20_000


def fitted_acceleration_mps2(model: Model, episodes: Episodes) -> Floats:
    """The regimes' IDMs, weighted by their smoothed probabilities and passed through the lag.

    Only the first recorded acceleration of an episode is fed in. With each, as in the likelihood,
    any model would seem to fit.
    """
    from scipy.signal import lfilter  # slow to import

    noise = model.priors.noise
    weights = smooth_states(model, episodes).filter(like="p_regime").to_numpy().T
    errors_mps2 = innovations(episodes, model.mean.theta, Noise(floored=noise.floored))
    idm_mps2 = episodes.acceleration_mps2 - errors_mps2
    rho, now, before = noise.lag(episodes.step_s)
    fitted_mps2 = (weights * (now * idm_mps2 + before * np.roll(idm_mps2, 1, axis=1))).sum(axis=0)
    for span in episodes.spans():
        if rho:
            fitted_mps2[span.start] = episodes.acceleration_mps2[span.start]
        fitted_mps2[span] = lfilter([1], [1, -rho], fitted_mps2[span])
    standing = episodes.speed_mps < noise.standstill_mps
    return np.asarray(np.where(standing, np.maximum(fitted_mps2, 0), fitted_mps2))


def one_regime_model(model: Model, episodes: Episodes) -> Model:
    """The IDM that the same preset and priors give when there is no switching."""
    part = episodes.at_most(_ONE_REGIME_ROWS, np.random.default_rng(0))
    return fit_quietly(part, model.preset, model.priors, (1, 1), seed=0, tuned=False, workers=1)
