"""The paper's prior on the regimes: all of them share one centre, and any may be empty."""

import threading
import warnings

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.regime_priors.interface import Guess, RegimePrior
from fhmm_core.support.arrays import Floats, Integers

_SMOOTHING_S = 3.0
_CLUSTER_ROWS = 2000
_WARNING_FILTERS = threading.Lock()  # all threads share them


class Exchangeable(RegimePrior):
    name = "exchangeable"
    headway_thresholds_s = (0.55, 0.85, 1.25, 1.8)

    def guess(
        self, random: np.random.Generator, episodes: Episodes, scenarios: int, number: int
    ) -> Guess:
        """A rough labelling, with regimes by headway, and mostly by acceleration too."""
        from scipy.ndimage import uniform_filter1d  # slow to import

        log_headway = np.log(episodes.gap_m / (np.abs(episodes.speed_mps) + 2.0))
        acceleration = episodes.acceleration_mps2
        roughness = np.abs(np.diff(acceleration, prepend=acceleration[0]))
        cues = np.array([log_headway, acceleration, roughness])
        cues = uniform_filter1d(cues, round(_SMOOTHING_S / episodes.step_s), axis=1)
        emphasis = np.array([1.0, 0.0, 0.0]) if number % 3 == 0 else random.random(3)
        regime = _cluster(random, cues, emphasis, self.regimes)
        scenario = _cluster(random, episodes.situation, random.uniform(0.3, 1, 3), scenarios)
        return Guess(regime, scenario, np.ones(self.regimes))

    def merit(self, parameters: Parameters) -> float:
        """Nothing, since an empty regime's theta is a mere draw from the prior."""
        return 0.0


def _cluster(random: np.random.Generator, cues: Floats, emphasis: Floats, count: int) -> Integers:
    """A few k-means steps on ranks, which outliers cannot capture. Clusters may be empty."""
    from scipy.cluster.vq import kmeans2, vq

    rows = cues.shape[1]
    sample = random.choice(rows, min(rows, _CLUSTER_ROWS), replace=False)
    ranks = np.array([np.searchsorted(np.sort(cue[sample]), cue) for cue in cues]).T * emphasis

    points = ranks[sample]
    centres = points[random.integers(len(points), size=count)]
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):  # of an empty cluster
        centres, _ = kmeans2(points, centres, iter=8, minit="matrix")
    return np.asarray(vq(ranks, centres)[0], np.int64)
