"""Starting and stopping a server."""

import asyncio
import functools
import os
import socket
import threading
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from typing import Any, Self, TypeVar

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server

from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.support.errors import FhmmError, InputError, require_between
from fhmm_core.support.files import StrPath
from fhmm_service.addresses import DEFAULT_ADDRESS, Address, listening_address
from fhmm_service.credentials import TokenCheck, server_credentials
from fhmm_service.health import Health
from fhmm_service.intake import WINDOW_BYTES
from fhmm_service.jobs import JobPool, warm_up
from fhmm_service.limits import ServiceLimits
from fhmm_service.metrics import Metrics
from fhmm_service.served_model import ServedModel
from fhmm_service.servicer import SERVICE_NAME, Servicer
from fhmm_service.v1 import regime_service_pb2 as contract

Result = TypeVar("Result")

_OPTIONS = {
    "grpc.so_reuseport": 0,  # or a second server would silently share the port
    "grpc.keepalive_time_ms": 10_000,  # frees the streams of clients that have vanished
    "grpc.http2.ping_timeout_ms": 15_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.min_ping_interval_without_data_ms": 5_000,
    # Left to itself, gRPC widens the window, and so holds ever more of a stalled stream's frames.
    "grpc.http2.bdp_probe": 0,
    "grpc.http2.lookahead_bytes": WINDOW_BYTES,
}


class Server:
    """A running server. Get one from `serve`; as a context manager, it stops at the end.

    Attributes:
        address: The HOST:PORT at which it listens.
        metrics_address: That of its metrics, or None.
    """

    def __init__(self, address: str, metrics_address: str | None, running: AsyncExitStack) -> None:
        self.address, self.metrics_address, self._running = address, metrics_address, running

    def stop(self) -> None:
        """Give every stream its state, and wait for the work in hand. It is safe to call twice."""
        _on_the_loop(self._running.aclose())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def serve(
    model: Model | StrPath,
    listen: str = DEFAULT_ADDRESS,
    *,
    certificate: StrPath | None = None,
    key: StrPath | None = None,
    token: str | None = None,
    insecure: bool = False,
    metrics: str | None = None,
    limits: ServiceLimits | None = None,
    drain_s: float = 10.0,
) -> Server:
    """Start a gRPC server in the background, and return it once it answers.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        listen: HOST:PORT. Port 0 takes a free one.
        certificate: The server's TLS certificate chain, as a PEM file.
        key: Its private key, as a PEM file.
        token: The bearer token that clients must give.
        insecure: Allow listening beyond loopback without TLS or a token.
        metrics: The HOST:PORT of a Prometheus endpoint to offer.
        limits: The limits on streams, vehicles and requests.
        drain_s: The seconds that calls have to finish when it is stopped.

    Returns:
        The running `Server`.
    """
    _require_unforked()
    require_between("The time to drain in seconds", drain_s, 0, 3600)
    address, tls = listening_address(listen), server_credentials(certificate, key)
    metrics_address = None if metrics is None else listening_address(metrics)
    if not (address.is_loopback or insecure or (tls and token)):
        raise InputError(
            f"Other machines could reach {address}; give it TLS (--tls-cert, --tls-key) and a "
            "token (--token-file), or allow it without them by --insecure."
        )
    if metrics_address and not (metrics_address.is_loopback or insecure):
        raise InputError(
            f"Other machines could reach the metrics at {metrics_address}, which have no TLS or "
            "token; keep them on loopback, or allow it by --insecure."
        )
    for wanted in filter(None, (address, metrics_address)):
        _require_free(wanted)
    figures = Metrics()
    refusals = figures.refused.labels(grpc.StatusCode.UNAUTHENTICATED.name)
    checks = [] if token is None else [TokenCheck(token, refusals.inc)]
    served = ServedModel(load_model(model), limits or ServiceLimits())
    warm_up(served, contract.METHOD_SMOOTH, contract.METHOD_PATH)

    async def start() -> Server:
        async with AsyncExitStack() as running:
            shown = metrics_address and _start_metrics(running, figures, metrics_address)
            options = _OPTIONS | {"grpc.max_receive_message_length": served.limits.message_bytes}
            server = grpc.aio.server(interceptors=checks, options=list(options.items()))
            port = _bind(server, address, tls)
            await _start_services(running, server, served, figures, drain_s)
            return Server(str(address._replace(port=port)), shown, running.pop_all())

    return _on_the_loop(start())


async def _start_services(
    running: AsyncExitStack, server: Any, served: ServedModel, figures: Metrics, drain_s: float
) -> None:
    """`running` undoes each step, last first."""
    jobs, checker = JobPool(), Health(SERVICE_NAME)
    running.callback(jobs.close)
    servicer = Servicer(served, figures, jobs)
    server.add_generic_rpc_handlers([servicer.handler()])
    health_pb2_grpc.add_HealthServicer_to_server(checker, server)
    names = SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME
    reflection.enable_server_reflection(names, server)
    await server.start()
    running.push_async_callback(server.stop, drain_s)
    running.push_async_callback(checker.give_notice, drain_s)
    running.callback(asyncio.create_task(servicer.evict_idle_vehicles()).cancel)
    running.callback(servicer.drain)
    running.callback(checker.stop_serving)


def _start_metrics(running: AsyncExitStack, figures: Metrics, address: Address) -> str:
    endpoint, _ = start_http_server(address.port, address.host, figures.registry)
    running.callback(endpoint.server_close)
    running.push_async_callback(asyncio.to_thread, endpoint.shutdown)
    return str(address._replace(port=endpoint.server_port))


def _require_free(address: Address) -> None:
    """Fail before the model is compiled, and with a reason, which gRPC does not give."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        socket.create_server(address, family=family).close()
    except OSError as error:
        raise _unavailable(address, (error.strerror or "").partition(" (")[0]) from None


def _bind(server: Any, address: Address, tls: grpc.ServerCredentials | None) -> int:
    add_port: Callable[..., int] = server.add_secure_port if tls else server.add_insecure_port
    try:
        return add_port(str(address), *filter(None, [tls]))
    except RuntimeError:
        raise _unavailable(address, "it is taken") from None


def _unavailable(address: Address, reason: str) -> InputError:
    return InputError(f"Cannot listen on {address}: {reason.lower()}; choose another address.")


def _on_the_loop(work: Coroutine[Any, Any, Result]) -> Result:
    return asyncio.run_coroutine_threadsafe(work, _loop()[0]).result()


def _require_unforked() -> None:
    if _loop()[1] != os.getpid():
        raise FhmmError(
            "gRPC cannot serve in a fork of a process that has served; start this process with "
            'multiprocessing.get_context("spawn").'
        )


@functools.cache
def _loop() -> tuple[asyncio.AbstractEventLoop, int]:
    """One for all servers of a process, since gRPC's loops would wake each other; and its pid."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="fhmm-idm-server", daemon=True).start()
    return loop, os.getpid()
