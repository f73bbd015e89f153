"""One live feed of vehicles."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from fhmm_core.support.errors import InputError, one_or_many, require_whole, warn
from fhmm_service.client.resuming import ResumingCall
from fhmm_service.client.tables import (
    as_table,
    estimate_columns,
    forecast_table,
    frame_request,
    id_list,
)
from fhmm_service.messages import Columns
from fhmm_service.v1 import regime_service_pb2 as contract


class Stream:
    """A feed of vehicles. Get one from `Client.stream`, and use it from one thread at a time.

    If the server is lost, it reconnects and goes on as if nothing had happened. A call that raises
    has had no effect, and the stream can still be used.
    """

    def __init__(
        self, call: ResumingCall, model: Mapping[str, Any], noise: contract.SensorNoise | None
    ) -> None:
        self._call, self._noise, self._closed = call, noise, False
        self._labels = {
            f"{kind}_probabilities": len(model[f"{kind}s"]) for kind in ("regime", "scenario")
        }

    def send(self, rows: pd.DataFrame, departed: Iterable[str] = ()) -> pd.DataFrame:
        """Send one frame of readings, and get the estimates.

        Args:
            rows: The columns are `vehicle_id` (or `episode_id`), `time_s`, `speed_mps`,
                `relative_speed_mps` and `gap_m`, and optionally `acceleration_mps2` and
                `leader_id`. With no leader, the gap is infinite.
            departed: The ids of vehicles to forget first.

        Returns:
            A row for each of `rows`, with its index: `vehicle_id`, `time_s`, `status`, `regime`,
            `scenario`, their probabilities `p_regime_1`, ..., the filtered `estimated_speed_mps`,
            `estimated_relative_speed_mps`, `estimated_gap_m`, `estimated_acceleration_mps2` and
            `estimated_leader_acceleration_mps2`, `usual_time_gap_s` with `usual_time_gap_low_s` and
            `usual_time_gap_high_s`, `next_acceleration_mean_mps2`, `next_acceleration_sd_mps2`,
            `surprise_nats`, `outside_range` and `following`.
        """
        index = rows.index if isinstance(rows, pd.DataFrame) else None
        return as_table(self.send_arrays(rows, departed), index)

    def send_arrays(self, rows: Mapping[str, ArrayLike], departed: Iterable[str] = ()) -> Columns:
        """Do the same as `send` on plain arrays, which is quicker.

        Args:
            rows: An array for each column of `send`.
            departed: The ids of vehicles to forget first.

        Returns:
            An array for each result. `regime_probabilities` is (row, regime).
        """
        request = frame_request(rows)
        request.departed_ids.extend(_ids(departed))
        if self._noise:
            request.sensor_noise.CopyFrom(self._noise)
        columns = estimate_columns(request, self._exchange(request))
        # An empty frame has the same columns as any other.
        return columns | {name: columns[name].reshape(-1, n) for name, n in self._labels.items()}

    def forecast(
        self,
        vehicle_ids: Iterable[str],
        *,
        horizon_s: float = 5.0,
        leader_unknown: bool = False,
        leader_acceleration_mps2: float = 0.0,
        ttc_threshold_s: float | None = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        runs: int = 200,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Forecast from each vehicle's latest sample.

        Args:
            vehicle_ids: The vehicles to forecast.
            horizon_s: How many seconds to look ahead, up to 10.
            leader_unknown: Draw the leader's path from the leader model, so that the bands include
                what it may do.
            leader_acceleration_mps2: Assume that the leader holds this acceleration until it
                stands. By default it keeps its speed.
            ttc_threshold_s: Also give the probability that the time to collision falls to this many
                seconds.
            quantiles: The quantiles to report, between 0 and 1.
            runs: The number of simulated drivers.
            seed: The same seed gives the same result.

        Returns:
            The table of `fhmm_idm.forecast`, with `vehicle_id`. A vehicle that is unknown or has no
            leader gets one last row, with only its `status`.
        """
        require_whole("runs", runs, 1, 2**32 - 1)
        require_whole("seed", seed, 0, 2**32 - 1)
        if not len(quantiles):
            raise InputError("Give at least one quantile.")
        wanted = contract.ForecastRequest(
            vehicle_ids=_ids(vehicle_ids),
            horizon_s=horizon_s,
            leader_acceleration_mps2=leader_acceleration_mps2,
            leader_unknown=bool(leader_unknown),
            ttc_threshold_s=ttc_threshold_s,
            quantiles=quantiles,
            runs=runs,
            seed=seed,
        )
        response = self._exchange(contract.TrackRequest(forecast=wanted))
        return forecast_table(wanted, response.forecasts, self._labels["regime_probabilities"])

    def state(self) -> bytes:
        """All that is known of the vehicles, for `Client.stream` on any server with this model."""
        return self._exchange(contract.TrackRequest(return_state=True)).state

    def close(self) -> None:
        """End the stream."""
        self._closed = True
        self._call.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self, request: contract.TrackRequest) -> contract.TrackResponse:
        if self._closed:
            raise InputError("This stream is closed; open another.")
        request.keep_open = True
        response = self._call.exchange(request)
        for message in response.warnings:
            warn(message)
        return response


def _ids(ids: Any) -> list[str]:
    return id_list(one_or_many(ids))
