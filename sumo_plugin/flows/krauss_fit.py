"""Fitting the drivers of `--control sumo` to those of the model, by running both in SUMO.

A fit takes a minute or two, and its seeds are fixed. So it is kept in the user's cache, and those
of the bundled models come with the package.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from statistics import fmean

import numpy as np

from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.fingerprint import driving_fingerprint
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import source_digest
from fhmm_core.support.errors import InputError, Progress, require_seed, silent, warn
from fhmm_core.support.files import atomic_path
from fhmm_core.support.workers import Workers, available_cores, processes
from sumo_plugin.connection.process import require_sumo
from sumo_plugin.control.by_sumo.gaps import COARSE_STEP_S, FINE_STEP_S, flow_limits
from sumo_plugin.control.modes import CONTROLS
from sumo_plugin.control.settings import DriverSettings, FlowFactors, VehicleSelection
from sumo_plugin.flows.measures import Trial, capacity_veh_h, saturation_flow_veh_h
from sumo_plugin.flows.search import next_log_factors

BUNDLED_FITS = Path(__file__).with_name("krauss_fits.json")
_FACTOR_RANGE = (0.25, 4.0)
NOTABLE_MISS = 0.06  # a round alone is good to about 2%
_EFFORTS = (1, 1, 1, 1)  # of each round
# These four are in the order of the `FlowFactors`.
_FLOWS = ("saturation flow", "saturation flow at a step of 1 s", "capacity")
_LANES = (70, 140, 2)
_FIRST_GUESS = np.array([1.3, 1.1, 1.35])
_ELASTICITIES = np.array([[-0.6, 0, -0.02], [0, -0.4, -0.02], [-0.05, 0, -0.7]])


def driver_settings(
    selection: VehicleSelection,
    control: str,
    seed: int | None,
    rules: DrivingRules | None,
    coloured: bool,
    keep_right: bool = False,
    progress: Progress = silent,
) -> DriverSettings:
    """Check them, and fit what SUMO's control needs."""
    require_seed(seed or 0)
    if control not in CONTROLS:
        raise InputError(f"There is no control {control!r}; choose from {', '.join(CONTROLS)}.")
    rules, factors = rules or DrivingRules(), None
    if control == "sumo":
        for field in fields(rules):
            if field.name != "speed_factor_sd" and getattr(rules, field.name) != field.default:
                flags = {"reaction_time_s": "--reaction-time", "guard": "--no-guard"}
                name = f"{flags[field.name]} ({field.name})" if field.name in flags else field.name
                raise InputError(
                    f"SUMO's own model cannot honour {name}; leave that out, or use the control "
                    "`model`."
                )
        factors = tuple(flow_factors(model, progress) for model in selection.models)
    return DriverSettings(selection, seed, rules, coloured, factors, bool(keep_right))


def flow_factors(model: Model, progress: Progress = silent) -> FlowFactors:
    key = driving_fingerprint(model)
    if known := json.loads(BUNDLED_FITS.read_text()).get(key):
        return FlowFactors(*known)
    from platformdirs import user_cache_path

    path = user_cache_path("fhmm-idm") / f"krauss-{source_digest(Path(__file__))}-{key}.json"
    try:
        factors, misses = np.array(json.loads(path.read_text()), float).reshape(2, len(_FLOWS))
        sound = ((factors >= _FACTOR_RANGE[0]) & (factors <= _FACTOR_RANGE[1])).all()
    except (OSError, ValueError, TypeError):
        sound = False
    if not sound:
        factors, misses = fit(model, progress)
        with suppress(OSError, InputError), atomic_path(path) as temporary:  # it can be done again
            temporary.write_text(json.dumps([factors.tolist(), misses.tolist()]))
    for flow, miss in zip(_FLOWS, np.expm1(misses), strict=True):
        if abs(miss) > NOTABLE_MISS:
            warn(
                f"With SUMO's own model, these drivers' {flow} is {miss:+.0%} off, and no fit came "
                "closer. Use the control `model` where that flow matters."
            )
    return FlowFactors(*factors.tolist())


def fit(model: Model, progress: Progress = silent) -> tuple[Floats, Floats]:
    """The factors, and the ln(flow / the flow under the model's control) of their last round."""
    require_sumo()
    stage, total = "Fitting SUMO's model to the drivers", len(_EFFORTS) + 2
    tried, misses, factors = list[Floats](), list[Floats](), _FIRST_GUESS
    with processes(min(available_cores(), 6)) as pool:
        progress(stage, 0, total)
        wanted_veh_h = _flows_veh_h(pool, model, None, range(2))
        for done in range(2, total):
            progress(stage, done, total)
            reached = _flows_veh_h(pool, model, FlowFactors(*factors.tolist()), [done])
            tried.append(np.log(factors))
            misses.append(np.log(reached / wanted_veh_h))
            root = next_log_factors(np.array(tried), np.array(misses), _ELASTICITIES, _EFFORTS)
            factors = np.exp(root).clip(*_FACTOR_RANGE).round(3)
    progress(stage, total, total)
    return factors, misses[-1]


def _flows_veh_h(
    pool: Workers, model: Model, factors: FlowFactors | None, seeds: Sequence[int]
) -> Floats:
    signal_kmh, motorway_kmh = flow_limits(model)
    roads = (
        (saturation_flow_veh_h, signal_kmh, FINE_STEP_S),
        (saturation_flow_veh_h, signal_kmh, COARSE_STEP_S),
        (capacity_veh_h, motorway_kmh, FINE_STEP_S),
    )
    submit = pool.executor.submit
    runs = [
        [submit(measure, Trial(model, limit_kmh, step_s, seed, lanes, factors)) for seed in seeds]
        for (measure, limit_kmh, step_s), lanes in zip(roads, _LANES, strict=True)
    ]
    return np.array([fmean(run.result() for run in each) for each in runs])
