"""Short hashes by which stored work knows the model that it was made with."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from fhmm_core.model.records import Model, components_of
from fhmm_core.model.tuning import Tuning


def driving_fingerprint(model: Model) -> str:
    """A hash of all that the model's drivers do. Stored work holds it, so it must not change."""
    used = (
        None
        if components_of(model).driver.regimes_set_gap
        else Tuning._fields.index("accepted_share")
    )
    tuning = (model.tuning or ())[:used]
    return array_fingerprint(
        [*model.draws, *tuning, *(model.single_idm or ()), *(model.starts or ())]
    )


def array_fingerprint(arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(np.ascontiguousarray(values, float).tobytes())
    return digest.hexdigest()[:16]


def filter_id(model: Model) -> str:
    """A hash of how the model filters. It takes only stored values, so no machine differs."""
    draws, noise = model.draws, model.priors.noise
    settings = [model.step_s, noise.heavy_tailed, noise.degrees_of_freedom, noise.memory_s]
    settings += [noise.immediate_share, noise.floored, noise.standstill_mps]
    settings += [noise.interval_s] * (noise.interval_s > 0)
    digest = hashlib.sha256(np.array(settings, "<f8").tobytes())
    for values in (draws.theta, draws.sigma, draws.transition, draws.scenario_mean):
        digest.update(values.astype("<f4").tobytes())
    return digest.hexdigest()[:32]
