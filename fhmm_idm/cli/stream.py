"""fhmm-idm stream"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import fhmm_idm
from fhmm_idm.cli.arguments import DataArgument
from fhmm_idm.cli.terminal import INTERRUPTED, interrupt_deferred, progress_display, say
from fhmm_idm.cli.token import TokenFileOption, read_token
from fhmm_service.addresses import DEFAULT_ADDRESS

_SPEED = "1 sends the rows in real time, 10 ten times as fast."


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
