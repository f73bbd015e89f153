"""A running SUMO and the connection to it, which end together."""

import io
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, redirect_stdout, suppress
from typing import Any

from sumo_plugin.connection.binaries import (
    SumoError,
    death_by_signal,
    sumo_binary,
    sumo_environment,
)

BACKENDS = ("libsumo", "traci")
_CONNECT_INTERVAL_S = 0.02
_EXIT_TIMEOUT_S = 30.0


def running_sumo(
    arguments: Sequence[str], backend: str, gui: bool = False
) -> AbstractContextManager[Any]:
    """SUMO's messages go to this process's standard output and error."""
    return _in_process(arguments) if backend == "libsumo" else _over_traci(arguments, gui)


@contextmanager
def _in_process(arguments: Sequence[str]) -> Iterator[Any]:
    with redirect_stdout(io.StringIO()):  # a remark on the version of pyarrow
        import libsumo

    libsumo.start(["sumo", *arguments])
    try:
        yield libsumo
    finally:
        libsumo.close()


@contextmanager
def _over_traci(arguments: Sequence[str], gui: bool) -> Iterator[Any]:
    import traci
    from sumolib.miscutils import getFreeSocketPort

    port, connection = getFreeSocketPort(), None
    command = [str(sumo_binary("sumo-gui" if gui else "sumo")), *arguments]
    process = subprocess.Popen(
        [*command, "--remote-port", str(port)], stdin=subprocess.DEVNULL, env=sumo_environment()
    )
    try:
        while connection is None:
            if process.poll() is not None:
                raise SumoError("SUMO ended before it had loaded the simulation.")
            time.sleep(_CONNECT_INTERVAL_S)
            with suppress(ConnectionRefusedError):
                connection = traci.connection.Connection("127.0.0.1", port, None, None, False)
        yield connection
    except (traci.FatalTraCIError, ConnectionError):
        if (status := process.wait(_EXIT_TIMEOUT_S)) < 0:
            raise SumoError(death_by_signal(-status)) from None
        raise
    finally:
        if connection is not None:
            with suppress(Exception):  # it may be dead, or have been cut off in mid-message
                connection.close(wait=False)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_TIMEOUT_S)
        process.kill()
        process.wait()
