"""A SUMO process and the TraCI connection to it, which end together."""

import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sumo_plugin.binaries import explain_failure, sumo_binary, sumo_environment

_CONNECT_INTERVAL_S = 0.02
_EXIT_TIMEOUT_S = 30.0


@contextmanager
def running_sumo(arguments: Sequence[str], log: Path) -> Iterator[Any]:
    """Yield a TraCI connection to a new SUMO, whose own messages go to `log`."""
    import traci
    from sumolib.miscutils import getFreeSocketPort

    port = getFreeSocketPort()
    with log.open("wb") as output:
        # In a session of its own, Ctrl-C reaches us alone, and SUMO is closed in good order.
        process = subprocess.Popen(
            [str(sumo_binary()), *arguments, "--remote-port", str(port)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=sumo_environment(),
            start_new_session=True,
        )
    connection = None
    try:
        while connection is None:
            if process.poll() is not None:
                raise ConnectionError
            time.sleep(_CONNECT_INTERVAL_S)
            with suppress(ConnectionRefusedError):
                connection = traci.connection.Connection("127.0.0.1", port, None, None, False)
        yield connection
    except (traci.FatalTraCIError, ConnectionError):
        process.wait(_EXIT_TIMEOUT_S)
        raise explain_failure(log.read_text(errors="replace")) from None
    finally:
        if connection is not None:
            with suppress(Exception):  # it may be dead, or have been cut off in mid-message
                connection.close(wait=False)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_TIMEOUT_S)
        process.kill()
        process.wait()
