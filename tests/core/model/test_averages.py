import numpy as np
import pandas as pd

import twins
from fhmm_core.model.observations.averages import Averages
from fhmm_core.model.priors import Noise


def test_the_averages_are_exponential_and_start_again_with_each_episode():
    lengths, random = (30, 1, 12), np.random.default_rng(0)
    situation = random.uniform(1, 20, (3, sum(lengths)))
    episodes = twins.episodes_of(lengths, situation, random.normal(size=sum(lengths)))
    found = Averages(Noise(interval_s=2), 0.2).explained(episodes)
    for span in episodes.spans():
        rows = pd.DataFrame(situation[:, span].T)
        steps = rows.rolling(2, min_periods=1).mean().assign(change=rows[0].diff().fillna(0) / 0.2)
        expected = steps.ewm(alpha=1 - np.exp(-0.2), adjust=False).mean().to_numpy().T
        np.testing.assert_allclose(found.situation[:, span], expected[:3])
        np.testing.assert_allclose(found.acceleration_mps2[span], expected[3], atol=1e-12)
