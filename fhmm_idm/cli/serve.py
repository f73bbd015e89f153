"""fhmm-idm serve"""

import signal
import sys
import time
from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli.arguments import ModelArgument
from fhmm_idm.cli.terminal import say
from fhmm_idm.cli.token import TokenFileOption, read_token
from fhmm_service.addresses import DEFAULT_ADDRESS
from fhmm_service.limits import ServiceLimits

_LIMITS = ServiceLimits()
_THREAD_TURN_S = 0.0002  # a frame waits this long for a forecast, each time that it needs the GIL


def serve(
    model: ModelArgument,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="The address to listen on. Port 0 takes a free one.")
    ] = DEFAULT_ADDRESS,
    tls_cert: Annotated[Path | None, Option(help="The server's certificate chain, PEM.")] = None,
    tls_key: Annotated[Path | None, Option(help="Its private key, PEM.")] = None,
    token_file: TokenFileOption = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Allow listening beyond loopback without TLS or a token.")
    ] = False,
    metrics: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Offer Prometheus metrics here.")
    ] = None,
    max_streams: Annotated[int, Option(help="The most streams at once.")] = _LIMITS.streams,
    max_vehicles: Annotated[
        int, Option(help="The most vehicles in all streams.")
    ] = _LIMITS.vehicles,
    max_stream_vehicles: Annotated[
        int, Option(help="The most vehicles in one stream, and rows in one frame.")
    ] = _LIMITS.stream_vehicles,
    max_episode_rows: Annotated[
        int, Option(help="The most rows in one episode.")
    ] = _LIMITS.episode_rows,
    max_forecast_steps: Annotated[
        int, Option(help="The most vehicles x runs x steps in one forecast.")
    ] = _LIMITS.forecast_steps,
    idle_time: Annotated[
        float, Option(help="Seconds after which a silent vehicle is forgotten.")
    ] = _LIMITS.idle_s,
    drain_time: Annotated[float, Option(help="Seconds that calls have to end at shutdown.")] = 10.0,
) -> None:
    """Serve live regime estimates and forecasts over gRPC, until SIGTERM or Ctrl-C."""
    sys.setswitchinterval(_THREAD_TURN_S)
    server = fhmm_idm.serve(
        model,
        listen,
        certificate=tls_cert,
        key=tls_key,
        token=read_token(token_file),
        insecure=insecure,
        metrics=metrics,
        limits=ServiceLimits(
            streams=max_streams,
            vehicles=max_vehicles,
            stream_vehicles=max_stream_vehicles,
            episode_rows=max_episode_rows,
            forecast_steps=max_forecast_steps,
            idle_s=idle_time,
        ),
        drain_s=drain_time,
    )
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: received.append(number))
    with server:
        print(f"Listening on {server.address}", flush=True)
        if server.metrics_address:
            print(f"Metrics at http://{server.metrics_address}/metrics", flush=True)
        while not received:
            time.sleep(0.1)
        say("Draining.")
