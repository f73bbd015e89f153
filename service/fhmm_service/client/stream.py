"""One live feed of vehicles."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, Protocol, Self

import pandas as pd
from numpy.typing import ArrayLike

from fhmm_core.support.errors import InputError, one_or_many, require_whole, warn
from fhmm_service.client.errors import too_old
from fhmm_service.client.tables import (
    as_table,
    estimate_columns,
    forecast_table,
    frame_request,
    id_list,
    noise_message,
)
from fhmm_service.messages import Columns
from fhmm_service.v1 import regime_service_pb2 as contract

_MOST_FORGOTTEN = 100_000


class Call(Protocol):
    def exchange(self, request: contract.TrackRequest) -> contract.TrackResponse: ...
    def close(self) -> None: ...


def stream_settings(
    sensor_noise: Mapping[str, float] | None, confirm_leaders: bool
) -> contract.TrackRequest:
    """The fields that every request of a stream has."""
    return contract.TrackRequest(
        sensor_noise=noise_message(sensor_noise),
        trust_new_leaders=not confirm_leaders,
        keep_open=True,
        target_statuses=True,
        return_evicted_profiles=True,
    )


class Stream:
    """A feed of vehicles. Get one from `Client.stream`, and use it from one thread at a time.

    If the server is lost, it reconnects and goes on as if nothing had happened. A call that raises
    has had no effect, and the stream can still be used.

    Attributes:
        forgotten: The drivers' profiles, by vehicle id, of the last 100,000 vehicles that the
            server forgot because they were silent. The first of them also raises a warning.
    """

    def __init__(
        self, call: Call, regimes: int, scenarios: int, settings: contract.TrackRequest
    ) -> None:
        self.forgotten: dict[str, str] = {}
        self._call, self._settings, self._closed = call, settings, False
        self._labels = {"regime_probabilities": regimes, "scenario_probabilities": scenarios}

    def send(self, rows: pd.DataFrame, departed: Iterable[str] = ()) -> pd.DataFrame:
        """Send one frame of readings, and get the estimates.

        Args:
            rows: The columns are `vehicle_id` (or `episode_id`), `time_s`, `speed_mps` and
                `gap_m`, and optionally `relative_speed_mps`, `acceleration_mps2` and `leader_id`.
                With no leader, the gap is infinite. Several targets are rows of the same time.
            departed: The ids of vehicles to forget first.

        Returns:
            A row for each of `rows`, with its index: `vehicle_id`, `time_s`, `status`, `regime`,
            `scenario`, their probabilities `p_regime_1`, ..., the filtered `estimated_speed_mps`,
            `estimated_relative_speed_mps`, `estimated_gap_m`, `estimated_acceleration_mps2` and
            `estimated_leader_acceleration_mps2`, `usual_time_gap_s` with `usual_time_gap_low_s` and
            `usual_time_gap_high_s`, `next_acceleration_mean_mps2`, `next_acceleration_sd_mps2`,
            `surprise_nats`, `outside_range`, `following`, `track_age_s` and `unusually_close`.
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
        follower_acceleration_mps2: float | None = None,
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
            follower_acceleration_mps2: Assume that the follower holds this acceleration until it
                stands, so 0 is a driver who does not react. By default the model's drivers respond.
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
            follower_acceleration_mps2=follower_acceleration_mps2,
            leader_unknown=bool(leader_unknown),
            ttc_threshold_s=ttc_threshold_s,
            quantiles=quantiles,
            runs=runs,
            seed=seed,
        )
        response = self._exchange(contract.TrackRequest(forecast=wanted))
        if follower_acceleration_mps2 is not None and not response.follower_acceleration_held:
            raise too_old("a forecast with follower_acceleration_mps2")
        return forecast_table(wanted, response.forecasts, self._labels["regime_probabilities"])

    def profile(self, vehicle_id: str) -> str:
        """Get what has been learned of one vehicle's driver, to give back on another day.

        Args:
            vehicle_id: A vehicle that is known, or is in `forgotten`.

        Returns:
            The profile, a short JSON text that suits every model.
        """
        name = _one_id(vehicle_id)
        profiles = self._exchange(contract.TrackRequest(profile_ids=[name])).profiles
        if profile := profiles.get(name) or self.forgotten.get(name):
            return profile
        raise InputError(f"No vehicle {name!r} is known; send its rows before you ask for this.")

    def set_profile(self, vehicle_id: str, profile: str) -> None:
        """Say who drives a vehicle. This replaces all that has been learned of its driver.

        Args:
            vehicle_id: The vehicle, which need not be known yet.
            profile: What `profile` returned, for this or any other vehicle.
        """
        if not isinstance(profile, str):
            raise InputError("A profile is the text that `profile` returned.")
        name = _one_id(vehicle_id)
        request = contract.TrackRequest(profiles={name: profile}, profile_ids=[name])
        if not self._exchange(request).profiles:
            raise too_old("a driver's profile")

    def state(self) -> bytes:
        """All that is known of the vehicles, for any stream or `Tracker` with this model."""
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
        request.MergeFrom(self._settings)
        response = self._call.exchange(request)
        for message in response.warnings:
            warn(message)
        if response.evicted_ids:
            self._note_forgotten(response)
        return response

    def _note_forgotten(self, response: contract.TrackResponse) -> None:
        ids, is_first = response.evicted_ids, not self.forgotten
        for name in ids:
            self.forgotten.pop(name, None)
            self.forgotten[name] = response.evicted_profiles.get(name, "")
        for name in list(islice(self.forgotten, max(len(self.forgotten) - _MOST_FORGOTTEN, 0))):
            del self.forgotten[name]
        if is_first:
            warn(
                f"The server forgot {ids[0]!r}{f' and {len(ids) - 1:,} more' if ids[1:] else ''} "
                "after a silence. `forgotten` has the profiles of such drivers, and `set_profile` "
                "gives one back; name a vehicle that has left as departed."
            )


def _one_id(vehicle_id: Any) -> str:
    if len(ids := _ids(vehicle_id)) != 1:
        raise InputError("A profile belongs to one vehicle; give a single id.")
    return ids[0]


def _ids(ids: Any) -> list[str]:
    return id_list(one_or_many(ids))
