"""Models whose parameters are known exactly."""

import numpy as np

from fhmm_core.rollout.synthetic import switching_model

THETA = np.array([[33, 1.5, 0.8, 1.6, 2.4], [33, 2.2, 1.2, 1.0, 1.8], [33, 3.2, 1.7, 0.7, 1.3]])
SIGMA = np.array([0.09, 0.02, 0.045])
DWELL_S = 20.0


def three_regime_model():
    return switching_model(THETA, SIGMA, DWELL_S)
