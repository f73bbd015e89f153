"""A connection to a server, and the calls that need no stream."""

import secrets
from collections.abc import Mapping
from copy import copy
from functools import partial
from typing import Any, Self
from weakref import WeakSet

import grpc
import pandas as pd
from google.protobuf.json_format import MessageToDict

from fhmm_core.support.errors import InputError, require_between, warn
from fhmm_core.support.files import StrPath
from fhmm_service.addresses import DEFAULT_ADDRESS, parse_address
from fhmm_service.client.errors import service_error
from fhmm_service.client.resuming import ANSWER_S, ResumingCall
from fhmm_service.client.stream import Stream, stream_settings
from fhmm_service.client.tables import as_table, fill_samples
from fhmm_service.credentials import bearer, read_credential
from fhmm_service.messages import STREAM_KEY, read_columns
from fhmm_service.v1 import regime_service_pb2 as contract
from fhmm_service.v1.regime_service_pb2_grpc import RegimeServiceStub

_METHODS = {
    "smooth": contract.METHOD_SMOOTH,
    "filter": contract.METHOD_FILTER,
    "path": contract.METHOD_PATH,
}
_CONNECT_TIMEOUT_S = 10.0
_OPTIONS = {
    "grpc.max_receive_message_length": -1,
    "grpc.use_local_subchannel_pool": 1,  # or a new client would inherit another's backoff
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 1_000,
    # Pings find a server that has frozen or vanished without closing its socket.
    "grpc.keepalive_time_ms": 10_000,
    "grpc.keepalive_timeout_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.http2.max_pings_without_data": 0,
}


def connect(
    address: str = DEFAULT_ADDRESS,
    *,
    token: str | None = None,
    tls: bool = False,
    root_certificate: StrPath | None = None,
    reconnect_s: float = 60.0,
    timeout_s: float | None = None,
) -> "Client":
    """Connect to a running service.

    Args:
        address: HOST:PORT, or any other gRPC target.
        token: The bearer token, if the server asks for one.
        tls: Use TLS, and check the server's certificate against the usual authorities.
        root_certificate: A PEM file to trust in place of those authorities.
        reconnect_s: How many seconds a stream that loses its server tries to find one again.
        timeout_s: The longest that this or any later call may take, reconnecting included; by
            default 30 s more than `reconnect_s`.

    Returns:
        A `Client`.
    """
    require_between("reconnect_s", reconnect_s, 0, 86_400)
    timeout_s = reconnect_s + ANSWER_S if timeout_s is None else timeout_s
    require_between("timeout_s", timeout_s, 0.01, 100_000)
    metadata = () if token is None else (("authorization", bearer(token)),)
    is_loopback = (parsed := parse_address(address)) is not None and parsed.is_loopback
    options = [*_OPTIONS.items(), ("grpc.enable_http_proxy", int(not is_loopback))]
    if tls or root_certificate:
        roots = read_credential(root_certificate, "certificate file") if root_certificate else None
        channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(roots), options)
    else:
        if token and not is_loopback:
            warn(f"The token travels to {address} unencrypted; use TLS.")
        channel = grpc.insecure_channel(address, options)
    client = Client(channel, address, metadata, reconnect_s, timeout_s)
    try:
        client.describe()
    except BaseException:
        client.close()
        raise
    return client


class Client:
    """A connection to the service. Get one from `connect`.

    As a context manager, it closes at the end.
    """

    def __init__(
        self,
        channel: grpc.Channel,
        address: str,
        metadata: Any,
        reconnect_s: float,
        timeout_s: float,
    ) -> None:
        self._channel, self._stub, self._address = channel, RegimeServiceStub(channel), address
        self._metadata, self._limits_s = metadata, (reconnect_s, timeout_s)
        self._timeout_s, self._has_answered = timeout_s, False
        self._streams = WeakSet[Stream]()

    def describe(self) -> dict[str, Any]:
        """Ask the server about its model.

        Returns:
            Its `model_id`, `step_s`, `regimes` and `scenarios`, the `lowest` and `highest` values
            that it was fitted on, and the `limits` of the server.
        """
        request = contract.DescribeModelRequest()
        timeout_s = min(self._timeout_s, _CONNECT_TIMEOUT_S)
        response = self._call(self._stub.DescribeModel, request, timeout_s)
        self._has_answered = True
        return MessageToDict(
            response, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )

    def stream(
        self,
        state: bytes = b"",
        *,
        sensor_noise: Mapping[str, float] | None = None,
        confirm_leaders: bool = True,
    ) -> Stream:
        """Open a feed of vehicles.

        Args:
            state: What `Stream.state` returned, to go on from there.
            sensor_noise: Standard deviations by column name, such as `{"gap_m": 0.2}`. By default
                the noise is learned.
            confirm_leaders: Hold a new leader back until further samples agree with it. Turn it off
                to trust every new id or jump at once, as with a simulator.

        Returns:
            A `Stream`.
        """
        settings = stream_settings(sensor_noise, confirm_leaders)
        metadata = (*self._metadata, (STREAM_KEY, secrets.token_hex()))
        open_call = partial(self._stub.Track, metadata=metadata)
        call = ResumingCall(open_call, state, self._address, *self._limits_s)
        try:
            call.exchange(copy(settings))
            model = self.describe()
            stream = Stream(call, len(model["regimes"]), len(model["scenarios"]), settings)
        except BaseException:
            call.close()
            raise
        self._streams.add(stream)
        return stream

    def label(self, episode: pd.DataFrame, *, method: str = "smooth") -> pd.DataFrame:
        """Label one whole episode.

        Args:
            episode: Its rows, with the columns of the episode table.
            method: `"smooth"` uses the whole episode, `"filter"` only the past, and `"path"` gives
                the likeliest sequence.

        Returns:
            The table of `fhmm_idm.label`.
        """
        if method not in _METHODS:
            raise InputError(f"There is no method {method!r}; choose from {', '.join(_METHODS)}.")
        episode = pd.DataFrame(episode)
        if "episode_id" in episode and episode["episode_id"].nunique() > 1:
            raise InputError("The table holds several episodes; label them one at a time.")
        request = contract.LabelEpisodeRequest(method=_METHODS[method])
        fill_samples(request.samples, episode, len(episode))
        response = self._call(self._stub.LabelEpisode, request, self._timeout_s)
        for message in response.warnings:
            warn(message)
        return as_table(read_columns(response, len(response.time_s)))

    def close(self) -> None:
        """Close the connection."""
        for stream in self._streams:
            stream.close()
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, method: Any, request: Any, timeout_s: float) -> Any:
        try:
            return method(request, metadata=self._metadata, timeout=timeout_s)
        except grpc.RpcError as error:
            raise service_error(error, self._address, self._has_answered) from None
