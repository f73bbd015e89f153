"""Between users' tables or arrays and the contract's messages."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import DERIVED
from fhmm_core.support.errors import InputError
from fhmm_core.support.text_tables import forecast_columns
from fhmm_service.client.errors import too_old
from fhmm_service.messages import OPTIONAL_COLUMNS, SAMPLE_COLUMNS, Columns, fill, read_columns
from fhmm_service.v1 import regime_service_pb2 as contract

STATUS_NAMES = np.array([name.removeprefix("STATUS_").lower() for name in contract.Status.keys()])  # noqa: SIM118
_QUANTITIES = ("acceleration_mps2", "speed_mps", "gap_m")


def id_list(ids: Any) -> list[str]:
    """Numbers become text, and a missing id becomes empty.

    One missing id makes pandas hold a column of whole numbers as floats, so 7.0 is "7".
    """
    values = np.atleast_1d(np.asarray(ids, object))
    return [
        str(int(each) if isinstance(each, float | np.floating) and each.is_integer() else each)
        for each in np.where(pd.isna(values), "", values).tolist()
    ]


def noise_message(given: Mapping[str, float] | None) -> contract.SensorNoise | None:
    try:
        return contract.SensorNoise(**given) if given else None
    except (TypeError, ValueError):
        names = ", ".join(contract.SensorNoise.DESCRIPTOR.fields_by_name)
        raise InputError(f"sensor_noise must give numbers for some of {names}.") from None


def _seconds(times: Any) -> Any:
    """Durations and dates become seconds, the latter since 1970."""
    if (values := np.asarray(times)).dtype.kind in "fiu":
        return values
    series = pd.Series(np.atleast_1d(values)).infer_objects()
    if series.dtype.kind == "M":
        series = pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC")
    return series.dt.total_seconds() if series.dtype.kind == "m" else times


def fill_samples(samples: contract.Samples, rows: Any, count: int, live: bool = False) -> None:
    """A single number stands for a whole column. A `live` row leaves out what looks ahead."""
    for name in SAMPLE_COLUMNS:
        if name in rows:
            column = np.empty(count)
            try:
                column[:] = _seconds(rows[name]) if name == "time_s" else rows[name]
                if live and name == "acceleration_mps2" and DERIVED in rows:
                    np.copyto(column, np.nan, where=np.asarray(rows[DERIVED], float) > 0)
            except (TypeError, ValueError):
                raise InputError(f"{name} must hold numbers: one, or one for each row.") from None
            fill(samples, {name: column})
        elif name not in OPTIONAL_COLUMNS:
            raise InputError(f"The rows have no {name}; they need time_s, speed_mps and gap_m.")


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
    if request.vehicle_ids:  # an older server leaves the newer columns out
        columns = {name: values for name, values in columns.items() if len(values)}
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
    request: contract.ForecastRequest, forecasts: Sequence[contract.Forecast], regimes: int
) -> pd.DataFrame:
    shapes = {"regime_probabilities": [regimes]}
    shapes |= {name: [len(request.quantiles)] for name in _QUANTITIES}
    if request.leader_unknown:
        shapes["leader_speed_mps"] = [len(request.quantiles)]
    if request.HasField("ttc_threshold_s"):
        shapes["p_ttc_under_threshold"] = []
    labels = pd.DataFrame(
        {
            "vehicle_id": request.vehicle_ids[:],
            "status": [str(STATUS_NAMES[each.status]) for each in forecasts],
        }
    )
    steps = np.array([len(each.ahead_s) for each in forecasts], int)

    def joined(name: str) -> Any:
        values = np.concatenate([[], *(getattr(each, name) for each in forecasts)])
        if steps.any() and not len(values):
            raise too_old(name)
        return values.reshape(1, -1, *shapes.get(name, ()))

    answer = {name: joined(name) for name in ("ahead_s", *shapes)}
    time_s = np.repeat([each.time_s for each in forecasts], steps) + answer["ahead_s"][0]
    made = labels.loc[labels.index.repeat(steps)].assign(
        time_s=time_s.round(6), **forecast_columns(answer, request.quantiles)
    )
    return pd.concat([made, labels[steps == 0]], ignore_index=True)
