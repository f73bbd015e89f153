"""A driver's profile: what was learned of one driver, as JSON that suits every model."""

import json
import math

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fhmm_core.inference.kinematics.driver_effect import DriverEffect
from fhmm_core.support.arrays import Records
from fhmm_core.support.errors import InputError

FORMAT_VERSION, MAX_CHARACTERS = 1, 10_000
_KIND = "fhmm-idm driver profile"
_DAMAGED = "The profile is damaged, or is none; give the text that `profile` returned, unchanged."


class _Learned(BaseModel):
    """The lasting fields of a `DriverEffect`. Their bounds lie far beyond what it can learn."""

    model_config = ConfigDict(allow_inf_nan=False, strict=True)
    precision: float = Field(ge=0, le=1e4)
    weighted_sum: float = Field(ge=-1e5, le=1e5)
    speed_mps: float = Field(ge=0, le=200)
    following_s: float = Field(ge=0, le=1e5)
    wander_variance: float = Field(ge=0, le=200)


def write_profiles(effects: Records[DriverEffect]) -> list[str]:
    names, start = list(_Learned.model_fields), {"kind": _KIND, "format_version": FORMAT_VERSION}
    return [
        json.dumps(start | dict(zip(names, row, strict=True))) for row in effects[names].tolist()
    ]


def read_profile(text: str) -> dict[str, float]:
    """Return the fields of a `DriverEffect` whose last gap is long past."""
    try:
        record = json.loads(text) if len(text) <= MAX_CHARACTERS else {}
        if record["kind"] != _KIND:
            raise InputError(_DAMAGED)
        if (version := record["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"The profile has format {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade it."
            )
        learned = _Learned.model_validate(record)
    except InputError:
        raise
    except (ValidationError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(_DAMAGED) from None
    has_followed = learned.precision > 0 and learned.speed_mps > 0
    if abs(learned.weighted_sum) > 20 * learned.precision or (
        not has_followed and any(learned.model_dump().values())
    ):
        raise InputError(_DAMAGED)
    return learned.model_dump() | {"seen_s": -math.inf, "last_log_ratio": 0.0}
