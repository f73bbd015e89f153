"""All of a driver's values as one table, and `adjust`, which sets any of them."""

import difflib
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from fhmm_core.driving.behaviour import no_tuning
from fhmm_core.model.driver_parameters import DESCRIPTIONS, Description
from fhmm_core.model.file import load_model, save_model
from fhmm_core.model.idm import PARAMETERS
from fhmm_core.model.records import Model, parameters_of, with_parameters
from fhmm_core.model.tuning import Starts, Tuning
from fhmm_core.support.errors import InputError, warn
from fhmm_core.support.files import StrPath, require_writable

ADJUSTED = "set by you"


def _fitted(origin: str, unit: str, lowest: float, highest: float, meaning: str) -> Description:
    return Description(unit, meaning, origin, lowest, highest)


_tuned, _learned = partial(_fitted, "tuned"), partial(_fitted, "learned")
_FACTORS = [f"{name}_factor" for name in PARAMETERS]
_OF_THE_TUNING = {
    factor: _tuned("", 0.1, 10, f"The regimes' {name} is multiplied by this, on average.")
    for name, factor in zip(PARAMETERS, _FACTORS, strict=True)
} | {
    "relative_speed_gain_per_s": _tuned("1/s", 0, 3, "It is drawn to its leader's speed so fast."),
    "memory_s": _tuned("s", 0, 60, "It follows its target with this lag."),
    "immediate_share": _tuned("", 0.01, 1, "It takes up this share of a change at once."),
    "sigma_factor": _tuned("", 0, 100, "The regimes' sigma is multiplied by this."),
    "noise_period_s": _tuned("s", 0, 100, "Its noise swings with this period; with 0 it is white."),
    "noise_damping_s": _tuned("s", 0, 10, "Such a swing dies away in this time."),
    "noise_smoothing_s": _tuned("s", 0, 10, "The noise is smoothed over this time."),
    "driver_effect_sd": _tuned("", 0, 1, "The log of its gap factor has this sd between drivers."),
    "drift_sd": _tuned("", 0, 1, "The log of its gap factor drifts with this sd."),
    "drift_time_s": _tuned("s", 1, 3600, "A drift or an accepted gap lasts this long."),
    "accepted_share": _tuned("", 0, 1, "In a replay, it keeps this of an unusual first gap."),
    "observation_sd": _learned("", 0.01, 100, "A first gap tells the log of its own with this sd."),
    "trusted_roughness": _learned(
        "m²/s⁴", 0, 1e3, "A forecast continues smoother noise than this."
    ),
    "usual_standing_gap_m": _learned("m", 0.1, 20, "The usual driver stands this far back."),
    "usual_headway_s": _learned("s", 0.1, 10, "The usual driver keeps this time gap."),
}
_OF_THE_STARTS = {
    "wait_s": _learned("s", 0, 30, "The median driver waits this long before moving off."),
    "wait_sd": _learned("", 0, 1, "The log of the wait has this sd between drivers."),
    "acceleration_mps2": _learned("m/s²", 0.1, 20, "The median driver accelerates so from rest."),
    "acceleration_sd": _learned("", 0, 1, "The log of that acceleration has this sd."),
    "speed_scale_mps": _tuned("m/s", 1, 1e4, "That acceleration falls to 37% at this speed."),
    "discharge_time_gap_s": _fitted(
        "assumed", "s", 0.05, 20, "A queue moves off at this time gap."
    ),
}
DESCRIBED = _OF_THE_TUNING | _OF_THE_STARTS | DESCRIPTIONS


def driver_values(model: Model) -> dict[str, float]:
    tuning = model.tuning or no_tuning(model)
    factors = np.exp(model.regime_share @ np.log(tuning.theta_factor))
    values = tuning._asdict() | dict(zip(_FACTORS, factors, strict=True))
    values |= (model.starts._asdict() if model.starts else {}) | asdict(parameters_of(model))
    return {name: float(values[name]) for name in DESCRIBED if name in values}


def driver_table(model: Model) -> pd.DataFrame:
    rows = {
        name: (value, DESCRIBED[name].unit, _origin(model, name, value), DESCRIBED[name].meaning)
        for name, value in driver_values(model).items()
    }
    columns = ["value", "unit", "origin", "meaning"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("name")


def _origin(model: Model, name: str, value: float) -> str:
    if name in model.adjusted:
        return ADJUSTED
    if name in DESCRIPTIONS:
        return "off" if value == DESCRIBED[name].off else DESCRIBED[name].origin
    if name == "v_f_factor":  # following says little about it
        return "assumed"
    if model.tuning is None:
        return "untuned"
    if model.starts and name.startswith(("wait", "acceleration")):
        recorded = model.starts.starts if name.startswith("wait") else model.starts.brisk_starts
        return DESCRIBED[name].origin if recorded else "bundled"
    return DESCRIBED[name].origin


def adjust(
    model: Model | StrPath, values: Mapping[str, float | str], output: StrPath | None = None
) -> Model:
    """Set values of a model's driver. Its labels stay as they are.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        values: New values, by the names of `summarise(model).driver`. For an assumed rule that can
            be taken away, a value may be `"off"`.
        output: The model file to write.

    Returns:
        The changed `Model`.
    """
    if output is not None:
        require_writable(Path(output), [] if isinstance(model, Model) else [model])
    model = load_model(model)
    if not values:
        raise InputError("There is nothing to adjust; `fhmm-idm summary MODEL` lists the values.")
    before = driver_values(model)
    new = {name: _checked(name, value, before) for name, value in values.items()}
    changed = with_parameters(model, {name: new[name] for name in new if name in DESCRIPTIONS})
    if new.keys() & _OF_THE_TUNING:
        tuning = model.tuning or no_tuning(model)
        by = [new.get(factor, before[factor]) / before[factor] for factor in _FACTORS]
        fields = {name: new[name] for name in new if name in Tuning._fields}
        tuning = tuning._replace(theta_factor=tuning.theta_factor * by, **fields)
        changed = replace(changed, tuning=tuning)
    if model.starts:
        fields = {name: new[name] for name in new if name in Starts._fields}
        changed = replace(changed, starts=model.starts._replace(**fields))
    changed = replace(changed, adjusted=tuple(dict.fromkeys([*model.adjusted, *new])))
    if model.flow_match:
        warn("The model's flows were matched before this change; `match` it again if they matter.")
    if output is not None:
        save_model(changed, output)
    return changed


def _checked(name: str, value: object, present: Mapping[str, float]) -> float:
    if name in _OF_THE_STARTS and name not in present:
        raise InputError(f"This model has no starts, and so no {name}; `match` gives it some.")
    if name not in present:
        alike = difflib.get_close_matches(str(name), present, 1)
        hint = f"did you mean {alike[0]}?" if alike else "`fhmm-idm summary MODEL` lists them."
        raise InputError(f"The driver has no value {name!r:.60}; {hint}")
    described = DESCRIBED[name]
    if isinstance(value, str) and value == "off" and described.off is not None:
        return described.off
    if not isinstance(value, Real) or not described.allows(float(value)):
        span = f"{described.lowest:.4g} to {described.highest:.4g} {described.unit}".strip()
        off = "" if described.off is None else ', or "off"'
        raise InputError(f"{name} must be a number from {span}{off}, not {value!r:.60}.")
    return float(value)
