"""Between users' tables or arrays and the contract's messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import DERIVED
from fhmm_core.support.errors import InputError
from fhmm_service.messages import OPTIONAL_COLUMN, SAMPLE_COLUMNS, Columns, fill, read_columns
from fhmm_service.v1 import regime_service_pb2 as contract

STATUS_NAMES = np.array([name.removeprefix("STATUS_").lower() for name in contract.Status.keys()])  # noqa: SIM118
_QUANTITIES = ("acceleration_mps2", "speed_mps", "gap_m")


def id_list(ids: Any) -> list[str]:
    """Numbers become text, and a missing id becomes empty."""
    values = np.atleast_1d(np.asarray(ids, object))
    return list(map(str, np.where(pd.isna(values), "", values).tolist()))


def fill_samples(samples: contract.Samples, rows: Any, count: int, live: bool = False) -> None:
    """A single number stands for a whole column. A `live` row leaves out what looks ahead."""
    for name in SAMPLE_COLUMNS:
        if name in rows:
            column = np.empty(count)
            try:
                column[:] = rows[name]
                if live and name == OPTIONAL_COLUMN and DERIVED in rows:
                    np.copyto(column, np.nan, where=np.asarray(rows[DERIVED], float) > 0)
            except (TypeError, ValueError):
                raise InputError(f"{name} must hold numbers: one, or one for each row.") from None
            fill(samples, {name: column})
        elif name != OPTIONAL_COLUMN:
            raise InputError(
                f"The rows have no {name}; they need {', '.join(SAMPLE_COLUMNS[:-1])}."
            )


def frame_request(rows: Any) -> contract.TrackRequest:
    name = "episode_id" if "episode_id" in rows and "vehicle_id" not in rows else "vehicle_id"
    if name not in rows:
        raise InputError("The rows have no vehicle_id; give each row the id of its follower.")
    request = contract.TrackRequest(vehicle_ids=id_list(rows[name]))
    if "leader_id" in rows:
        request.leader_ids.extend(id_list(rows["leader_id"]))
    fill_samples(request.samples, rows, len(request.vehicle_ids), live=True)
    return request


def estimate_columns(request: contract.TrackRequest, response: contract.TrackResponse) -> Columns:
    columns = read_columns(response.estimates, len(request.vehicle_ids))
    columns["status"] = STATUS_NAMES.take(columns["status"], mode="wrap")
    ids, time_s = np.array(request.vehicle_ids[:], object), np.array(request.samples.time_s, float)
    return {"vehicle_id": ids, "time_s": time_s, **columns}


def as_table(columns: Columns, index: Any = None) -> pd.DataFrame:
    """Probabilities get a column a label, named as in the library's tables."""
    flat: Columns = {}
    for name, values in columns.items():
        if values.ndim == 1:
            flat[name] = values
        else:
            kind = name.removesuffix("_probabilities")
            flat |= {f"p_{kind}_{number}": column for number, column in enumerate(values.T, 1)}
    return pd.DataFrame(flat, index)


def forecast_table(
    ids: Sequence[str],
    forecasts: Sequence[contract.Forecast],
    levels: Sequence[float],
    regimes: int,
) -> pd.DataFrame:
    made, lacking = [], []
    for name, forecast in zip(ids, forecasts, strict=True):
        labels = {"vehicle_id": name, "status": str(STATUS_NAMES[forecast.status])}
        if not (steps := len(forecast.ahead_s)):
            lacking.append(labels)
            continue
        given = read_columns(forecast, steps)
        columns = {key: np.full(steps, text, object) for key, text in labels.items()}
        columns["time_s"] = (forecast.time_s + given["ahead_s"]).round(6)
        columns |= {key: given[key] for key in ("ahead_s", "regime_probabilities")}
        for key in _QUANTITIES:
            quantiles = zip(levels, given[key].reshape(steps, -1).T, strict=True)
            columns |= {f"{key}_q{100 * level:g}": values for level, values in quantiles}
        made.append(columns)
    names = ["vehicle_id", "status", "time_s", "ahead_s"]
    names += [f"p_regime_{number + 1}" for number in range(regimes)]
    names += [f"{key}_q{100 * level:g}" for key in _QUANTITIES for level in levels]
    tables = [pd.DataFrame(lacking, columns=names[:2])] if lacking or not made else []
    if made:
        tables.insert(0, as_table({key: np.concatenate([m[key] for m in made]) for key in made[0]}))
    return pd.concat(tables, ignore_index=True).reindex(columns=list(dict.fromkeys(names)))
