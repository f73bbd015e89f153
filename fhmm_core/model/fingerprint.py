"""Short hashes by which stored work knows the model that it was made with."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from fhmm_core.model.records import Model, components_of
from fhmm_core.model.tuning import FIRST_VERSION_FIELDS


def driving_fingerprint(model: Model) -> str:
    """Of all that the model's drivers do. Study folders hold it, so it must not change."""
    tuning = (model.tuning or ())[
        : None if components_of(model).driver.regimes_set_gap else FIRST_VERSION_FIELDS
    ]
    return array_fingerprint(
        [*model.draws, *tuning, *(model.single_idm or ()), *(model.starts or ())]
    )


def array_fingerprint(arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(np.ascontiguousarray(values, float).tobytes())
    return digest.hexdigest()[:16]
