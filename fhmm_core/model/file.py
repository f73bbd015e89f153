"""The model file: NetCDF in ArviZ's layout. docs/files.md describes it."""

import hashlib
import json
import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from operator import le
from pathlib import Path
from typing import Any

import numpy as np

from fhmm_core.data.episodes import FEATURES, STEP_RANGE_S
from fhmm_core.model.driver_parameters import DESCRIPTIONS
from fhmm_core.model.idm import PARAMETERS, UNITS
from fhmm_core.model.leader import FEEDS, HORIZONS_S, PREDICTORS, QUANTITIES, LeaderModel
from fhmm_core.model.migration import migrated
from fhmm_core.model.parameters import (
    LEAST_DRAWS,
    MAX_LABELS,
    MAX_STORED_VALUES,
    Parameters,
    SampleStatistics,
    Window,
)
from fhmm_core.model.presets import Components
from fhmm_core.model.priors import Priors
from fhmm_core.model.records import (
    Model,
    TrainingData,
    components_of,
    observation_of,
    parameters_of,
    with_parameters,
)
from fhmm_core.model.tuning import (
    STORED_TUNING_NAMES,
    FlowMatch,
    SingleIdm,
    Starts,
    Tuning,
    TuningOutcome,
)
from fhmm_core.support.errors import InputError, require_known_version
from fhmm_core.support.files import StrPath, atomic_path, require_file

FORMAT = "fhmm-idm model"
FORMAT_VERSION = 6
MAX_FILE_BYTES = 4_000_000_000
BUNDLED_MODELS = {
    name: Path(__file__).parent / "bundled" / f"{name}.nc"
    for name in ("default", "acc-short", "acc-long", "default-0.2", "default-0.1")
}

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SETTINGS = (  # the attributes that a model is read from
    *("step_s", "preset", "priors", "seed", "burn_in", "interrupted"),
    *("training_sha256", "training_rows", "training_drivers", "components", "driver"),
)
_SMALL = 1000  # values. Packing fewer would take more room than it saves
_DRAW = ("chain", "draw")
_LAYOUT: dict[str, dict[str, tuple[str, ...]]] = {
    "posterior": {
        "theta": (*_DRAW, "regime", "parameter"),
        "sigma": (*_DRAW, "regime"),
        "transition": (*_DRAW, "state", "next_state"),
        "initial": (*_DRAW, "state"),
        "scenario_mean": (*_DRAW, "scenario", "feature"),
        "scenario_covariance": (*_DRAW, "scenario", "feature", "other_feature"),
        "log_theta_mean": (*_DRAW, "parameter"),
        "log_theta_covariance": (*_DRAW, "parameter", "other_parameter"),
        "window": (*_DRAW, "window_quantity"),
    },
    "sample_stats": {
        "total_log_likelihood": _DRAW,
        "state_share": (*_DRAW, "state"),
        "acceptance_rate": _DRAW,
    },
    "constant_data": {
        "kept": ("chain",),
        "training_range": ("statistic", "feature"),
        "episode_fingerprint": ("episode", "byte"),
    },
    "tuning": dict.fromkeys(STORED_TUNING_NAMES, ()) | {"theta_factor": ("regime", "parameter")},
    "single_idm": {"theta": ("parameter",), "gap_factor_sd": ()},
    "starts": dict.fromkeys(Starts._fields, ()),
    "flow_match": dict.fromkeys(FlowMatch._fields, ()),
    "leader": {
        "weights": ("feed", "outcome", "predictor"),
        "covariance": ("feed", "outcome", "other_outcome"),
        "predictor_variance": ("feed", "predictor"),
    },
}
# Groups named like the model's fields.
_OPTIONAL = {
    "tuning": Tuning,
    "single_idm": SingleIdm,
    "starts": Starts,
    "flow_match": FlowMatch,
    "leader": LeaderModel,
}


def save_model(model: Model, path: StrPath) -> None:
    """Write the model as one NetCDF file, whole or not at all.

    Args:
        model: The model to save.
        path: The file to write.
    """
    import xarray as xr  # slow to import

    training = model.training
    fingerprints = bytes.fromhex("".join(training.episode_fingerprints))
    contents: dict[str, tuple[Any, ...]] = {
        "posterior": model.posterior,
        "sample_stats": model.statistics,
        "constant_data": (
            model.kept.astype(np.int8),
            np.array([training.lowest, training.median, training.highest]),
            np.frombuffer(fingerprints, np.uint8).reshape(len(training.episode_fingerprints), -1),
        ),
    }
    contents |= {name: value for name in _OPTIONAL if (value := getattr(model, name)) is not None}
    groups, labels = {}, _labels(model)
    for name, values in contents.items():
        variables = zip(_LAYOUT[name].items(), values, strict=True)
        # NetCDF would take a dimension of length 0 for an unlimited one.
        group = xr.Dataset({n: (axes, each) for (n, axes), each in variables if np.size(each)})
        groups[name] = group.assign_coords({n: list(labels[n]) for n in labels if n in group.dims})
    groups["posterior"].theta.attrs["units"] = ", ".join(UNITS)
    groups["posterior"].sigma.attrs["units"] = "m/s2"
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "inference_library": "fhmm-idm",
        "inference_library_version": version("fhmm-idm"),
        "step_s": model.step_s,
        "preset": model.preset,
        "priors": model.priors.model_dump_json(),
        "components": components_of(model).to_json(),
        "driver": _driver_json(model),
        "seed": model.seed,
        "burn_in": model.burn_in,
        "interrupted": int(model.interrupted),
        "training_sha256": training.sha256,
        "training_rows": training.rows,
        "training_drivers": training.drivers,
    }
    tree.attrs["checksum"] = _checksum(tree.attrs, contents)
    packed = {"zlib": True, "complevel": 4, "shuffle": True, "fletcher32": True}
    encoding = {
        f"/{name}": {variable: packed for variable in group if group[variable].size > _SMALL}
        for name, group in groups.items()
    }
    with atomic_path(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def copy_model(source: Model | StrPath, model: Model, path: Path) -> None:
    """Save the `model` that was loaded from `source`. Copying its file is much quicker."""
    if isinstance(source, Model):
        save_model(model, path)
    else:
        with atomic_path(path) as temporary:
            shutil.copyfile(_path_of(source), temporary)


def _path_of(source: StrPath) -> Path:
    return BUNDLED_MODELS[source] if source in BUNDLED_MODELS else Path(source)


def load_model(source: Model | StrPath) -> Model:
    """Open a model file or a bundled model.

    Args:
        source: A path, or the name of a bundled model: `"default"`, `"acc-short"`, `"acc-long"`,
            `"default-0.2"` or `"default-0.1"`.
            A `Model` is returned as it is.

    Returns:
        The `Model`.
    """
    if isinstance(source, Model):
        return source
    import h5py

    path = _path_of(source)
    require_file(path, "model file", MAX_FILE_BYTES)
    with path.open("rb") as raw:
        if raw.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
            raise InputError(f"{path} is not a model file; `fhmm-idm calibrate` makes one.")
    try:
        with h5py.File(path, "r") as file:
            attributes = {name: _plain(value) for name, value in file.attrs.items()}
            _require_readable_format(path, attributes)
            present = [name for name in _LAYOUT if name in file or name not in _OPTIONAL]
            stored = {name: _arrays(file, name) for name in present}
            today, variables = migrated(attributes, stored)
            groups = {name: [variables[name][each] for each in _LAYOUT[name]] for name in present}
            _check(model := _with_driver(_model(today, groups), today["driver"]))
            _require_shapes(groups, labels := _labels(model))
            _require_order(path, file, present, labels)
        as_stored = {name: list(arrays.values()) for name, arrays in stored.items()}
        intact = attributes.get("checksum") in (None, _checksum(attributes, as_stored))
        _require(intact, "its values do not match its checksum")
    except InputError:
        raise
    except BlockingIOError:
        raise InputError(
            f"The model file {path} is in use: another program has it open for writing. Close it "
            "there, or use a copy."
        ) from None
    except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
        cause = "truncated" if "truncated" in str(error) else f"damaged ({_first_line(error)})"
        raise InputError(f"The model file {path} is {cause}; copy or calibrate it again.") from None
    return model


def _labels(model: Model) -> dict[str, Sequence[Any]]:
    chains, draws = model.posterior.sigma.shape[:2]
    regimes, scenarios = range(1, model.regimes + 1), range(1, model.scenarios + 1)
    states = [f"r{regime}s{scenario}" for regime in regimes for scenario in scenarios]
    outcomes = [f"{name} {horizon_s:g} s" for name in QUANTITIES for horizon_s in HORIZONS_S]
    return {
        "chain": range(chains),
        "draw": range(draws),
        "regime": regimes,
        "scenario": scenarios,
        "statistic": ["lowest", "median", "highest"],
        **dict.fromkeys(["state", "next_state"], states),
        **dict.fromkeys(["parameter", "other_parameter"], PARAMETERS),
        **dict.fromkeys(["feature", "other_feature"], FEATURES),
        **dict.fromkeys(["outcome", "other_outcome"], outcomes),
        "window_quantity": Window._fields[: model.posterior.window.shape[2]],
        "feed": FEEDS,
        "predictor": PREDICTORS,
    }


def _require_shapes(groups: Mapping[str, list[Any]], labels: Mapping[str, Sequence[Any]]) -> None:
    for group, arrays in groups.items():
        for (name, dimensions), values in zip(_LAYOUT[group].items(), arrays, strict=True):
            sizes = zip(dimensions, np.shape(values), strict=True)
            fits = all(len(labels[axis]) == size for axis, size in sizes if axis in labels)
            _require(fits, f"{name} has the wrong shape")


def _require_order(
    path: Path, file: Any, groups: Sequence[str], labels: Mapping[str, Sequence[Any]]
) -> None:
    """Values are read by position, so a file that was sorted or transposed would be misread."""
    for group in groups:
        axes = {axis for dimensions in _LAYOUT[group].values() for axis in dimensions}
        wrong = [
            axis
            for axis in sorted(axes.intersection(labels, file[group]).difference(_DRAW))
            if list(map(_plain, file[group][axis][...])) != list(labels[axis])
        ]
        for name, dimensions in _LAYOUT[group].items():
            if len(dimensions) > 1 and name in file[group]:
                found = tuple(axis[0].name.rpartition("/")[2] for axis in file[group][name].dims)
                wrong += [f"the dimensions of {name}"] * (found != dimensions)
        if wrong:
            raise InputError(
                f"In the model file {path}, the order of {wrong[0]} in {group} has been changed; "
                "use the file as it was saved."
            )


def _checksum(attributes: Mapping[Any, Any], groups: Mapping[str, Sequence[Any]]) -> str:
    """HDF5's own checksums leave out single numbers and attributes."""
    settings = [str(attributes[name]) for name in _SETTINGS if name in attributes]
    digest = hashlib.sha256(json.dumps(settings).encode())
    for name in sorted(groups):
        for values in groups[name]:
            for part in np.atleast_2d(values):  # which bounds the memory
                digest.update(np.asarray(part, "<f8").tobytes())
    return digest.hexdigest()


def _require_readable_format(path: Path, attributes: Mapping[str, Any]) -> None:
    if attributes.get("format") != FORMAT:
        raise InputError(
            f"{path} is a NetCDF file, but not an fhmm-idm model; `fhmm-idm calibrate` makes one."
        )
    require_known_version(path, int(attributes["format_version"]), FORMAT_VERSION)


def _arrays(file: Any, group: str) -> dict[str, Any]:
    arrays = {}
    for name, dimensions in _LAYOUT[group].items():
        if name not in file[group]:
            continue
        variable = file[group][name]
        if variable.ndim != len(dimensions) or variable.dtype.kind not in "fiu":
            raise ValueError(f"{name} is not an array of numbers by {', '.join(dimensions)}")
        if np.prod(variable.shape, dtype=float) > MAX_STORED_VALUES:
            raise ValueError(f"{name} has over {MAX_STORED_VALUES:,} values")
        arrays[name] = variable[...] if dimensions else float(variable[()])
    return arrays


def _model(attributes: Mapping[str, Any], groups: Mapping[str, list[Any]]) -> Model:
    kept, (lowest, median, highest), fingerprints = groups["constant_data"]
    return Model(
        posterior=Parameters(*groups["posterior"]),
        statistics=SampleStatistics(*groups["sample_stats"]),
        kept=kept.astype(bool),
        step_s=float(attributes["step_s"]),
        preset=str(attributes["preset"]),
        priors=Priors.model_validate_json(attributes["priors"]),
        _components=Components.from_json(attributes["components"]),
        seed=int(attributes["seed"]),
        burn_in=int(attributes["burn_in"]),
        interrupted=bool(attributes["interrupted"]),
        training=TrainingData(
            str(attributes["training_sha256"]),
            tuple(row.tobytes().hex() for row in fingerprints),
            int(attributes["training_rows"]),
            lowest,
            median,
            highest,
            int(attributes["training_drivers"]),
        ),
        **{name: record(*groups[name]) for name, record in _OPTIONAL.items() if name in groups},
    )


def _driver_json(model: Model) -> str:
    """JSON has no infinity, so that is written as text."""
    values = {n: v if math.isfinite(v) else str(v) for n, v in asdict(parameters_of(model)).items()}
    outcome = model.tuning_outcome and model.tuning_outcome._asdict()
    return json.dumps({"values": values, "adjusted": model.adjusted, "tuning": outcome})


def _with_driver(model: Model, text: str) -> Model:
    stored, defaults, outcome = json.loads(text), asdict(parameters_of(model)), None
    if found := stored["tuning"]:
        error = None if found["platoon_error"] is None else float(found["platoon_error"])
        outcome = TuningOutcome(tuple(map(str, found["on_bounds"])), error)
    model = replace(model, adjusted=tuple(map(str, stored["adjusted"])), tuning_outcome=outcome)
    values = {name: float(stored["values"].get(name, value)) for name, value in defaults.items()}
    for name, value in values.items():
        _require(DESCRIPTIONS[name].allows(value), f"{name} is out of range")
    own = (name for name in values if name in model.adjusted or values[name] != defaults[name])
    return with_parameters(model, {name: values[name] for name in own})


def _plain(attribute: Any) -> Any:
    """NetCDF libraries differ in whether they wrap a value in an array, and text in bytes."""
    value = np.asarray(attribute).item() if np.size(attribute) == 1 else attribute
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:120]


def _check(model: Model) -> None:
    """Raise a ValueError that names the first thing wrong. Kernels trust all of this unchecked."""
    posterior, regimes, scenarios = model.posterior, model.regimes, model.scenarios
    _require(1 <= regimes <= MAX_LABELS and 1 <= scenarios <= MAX_LABELS, "too many states")
    _require(posterior.sigma.shape[1] >= LEAST_DRAWS, "too few draws")
    _require(bool(model.kept.any()), "no chain is kept")
    _require(STEP_RANGE_S[0] <= model.step_s <= STEP_RANGE_S[1], "its time step is out of range")

    arrays = posterior._asdict() | model.statistics._asdict()
    for name, values in arrays.items():
        _require(bool(np.isfinite(values).all()), f"{name} is not finite")
    for name in ("theta", "sigma"):
        _require(bool((arrays[name] > 0).all()), f"{name} is not positive")
    for name in ("transition", "initial", "state_share"):
        proper = (arrays[name] >= 0).all() and np.allclose(arrays[name].sum(axis=-1), 1, atol=1e-3)
        _require(bool(proper), f"{name} does not hold probabilities")
    np.linalg.cholesky(posterior.scenario_covariance)
    window, size = posterior.window, len(observation_of(model).first_window)
    _require(window.shape[2] == size, "window has the wrong shape")
    possible = (window >= (0, 1e-9, -1 + 1e-9)[:size]) & (window <= (1, 1e9, 1 - 1e-9)[:size])
    _require(bool(possible.all()), "window is out of range")
    if (tuning := model.tuning) is not None:
        values = np.hstack([tuning.theta_factor.ravel(), tuning[1:]])
        positive = *tuning.theta_factor.ravel(), tuning.drift_time_s, tuning.observation_sd
        in_range = (
            bool(((values >= 0) & (values < 1e20)).all())
            and min(*positive, tuning.usual_standing_gap_m, tuning.immediate_share) > 0
            and max(tuning.immediate_share, tuning.driver_effect_sd, tuning.drift_sd) <= 1
            and max(tuning.noise_damping_s, tuning.noise_smoothing_s, 10 * tuning.accepted_share)
            <= 10
        )
        _require(in_range, "the tuning is out of range")
    if (single := model.single_idm) is not None:
        proper = ((single.theta > 0) & (single.theta < 100)).all()
        _require(bool(proper) and 0 <= single.gap_factor_sd < 3, "the single IDM is out of range")
    if (starts := model.starts) is not None:
        lowest, highest = (0, 0, 0.1, 0, 1, 0.05, 0, 0), (30, 1, 20, 1, 1e4, 20, 1e12, 1e12)
        within = all(map(le, lowest, starts)) and all(map(le, starts, highest))
        _require(within, "the starts are out of range")
    if (matched := model.flow_match) is not None:
        factors = all(0.01 < factor < 100 for factor in matched[:2])
        _require(
            factors and all(0 <= value < 1e5 for value in matched), "the match is out of range"
        )
    if (leader := model.leader) is not None:
        within = all((np.abs(values) < 1e6).all() for values in leader)
        _require(
            within and bool((leader.predictor_variance >= 0).all()),
            "the leader model is out of range",
        )


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
