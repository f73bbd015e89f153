"""Short hashes by which stored work knows the model that it was made with."""

import hashlib
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from fhmm_core.model.records import Model, components_of, parameters_of
from fhmm_core.model.tuning import Tuning


def driving_fingerprint(model: Model) -> str:
    """A hash of all that the model's drivers do. Stored work holds it, so it must not change."""
    end = "relative_speed_gain_per_s"
    if not components_of(model).driver.regimes_set_gap:
        end = "accepted_share"
    tuning = (model.tuning or ())[: Tuning._fields.index(end)]
    arrays = [*model.draws, *tuning, *(model.single_idm or ()), *(model.starts or ())]
    # What came after the first release counts only where it is set.
    if model.tuning and model.tuning.relative_speed_gain_per_s:
        arrays.append(model.tuning.relative_speed_gain_per_s)
    for name, value in sorted(asdict(parameters_of(model)).items()):
        arrays += [[*name.encode(), value]] * (name in model.adjusted)
    return array_fingerprint(arrays)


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
    settings += [noise.window_s] * (draws.window.size > 0)
    digest = hashlib.sha256(np.array(settings, "<f8").tobytes())
    for values in (draws.theta, draws.sigma, draws.transition, draws.scenario_mean, draws.window):
        digest.update(values.astype("<f4").tobytes())
    return digest.hexdigest()[:32]
