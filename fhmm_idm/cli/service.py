"""The commands for the service: serve and stream."""

import os
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import fhmm_idm
from fhmm_idm.cli.arguments import DataArgument, ModelArgument
from fhmm_idm.cli.terminal import INTERRUPTED, interrupt_deferred, progress_display, say
from fhmm_service.addresses import DEFAULT_ADDRESS
from fhmm_service.limits import ServiceLimits

VARIABLE = "FHMM_IDM_TOKEN"

TokenFileOption = Annotated[
    Path | None, Option(help="A file that holds the bearer token.", show_default=f"${VARIABLE}")
]
_LIMITS = ServiceLimits()
_THREAD_TURN_S = 0.0002  # a frame waits this long for a forecast, each time that it needs the GIL
_SPEED = "1 sends the rows in real time, 10 ten times as fast."


def read_token(path: Path | None) -> str | None:
    """The token is never an argument, which any user of the machine could read."""
    from fhmm_service.credentials import read_credential

    if path is None:
        return os.environ.get(VARIABLE)
    return read_credential(path, "token file").decode("utf-8-sig", errors="replace").strip()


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


def stream(
    data: DataArgument,
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to write.")],
    server: Annotated[
        str, Option(metavar="HOST:PORT", help="The server's address.")
    ] = DEFAULT_ADDRESS,
    speed: Annotated[float, Option(help=_SPEED, show_default="as fast as possible")] = 0.0,
    tls: Annotated[bool, Option("--tls", help="Use TLS, with the usual authorities.")] = False,
    tls_root: Annotated[Path | None, Option(help="Use TLS, and trust this certificate.")] = None,
    token_file: TokenFileOption = None,
) -> None:
    """Stream recordings to a running server, and write its estimates. Ctrl-C keeps those so far."""
    from fhmm_core.data.loading import input_files, load_table
    from fhmm_core.support.text_tables import require_csv_output, write_csv
    from fhmm_service.playback import play

    require_csv_output(output, input_files(data))
    table, statuses, failures = load_table(data), Counter[str](), list[BaseException]()

    def until_failure(frames: Iterator[Any]) -> Iterator[Any]:
        try:
            for frame in frames:
                with interrupt_deferred():  # while the frame is written
                    statuses.update(frame.status)
                    yield frame.round(8)
        except (KeyboardInterrupt, fhmm_idm.ServiceError) as failure:
            if not statuses:
                raise
            failures.append(failure)

    token = read_token(token_file)
    with (
        fhmm_idm.connect(server, token=token, tls=tls, root_certificate=tls_root) as client,
        progress_display() as progress,
    ):
        write_csv(until_failure(play(client, table, speed, progress)), output)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    say(f"Wrote {statuses.total():,} model-labelled rows to {output}: {counts}.")
    for failure in failures:
        raise Exit(INTERRUPTED) if isinstance(failure, KeyboardInterrupt) else failure
