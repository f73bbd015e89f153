"""The SUMO that pip installed: finding it, running it, and saying why it stopped."""

import io
import os
import re
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from fhmm_core.support.errors import FhmmError

_DEBIAN_PACKAGES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1"
_FEDORA_PACKAGES = "mesa-libGL libX11 libXext libXrender libatomic expat"
_MISSING_LIBRARY = re.compile(r"(\S+): cannot open shared object file")
_NO_DISPLAY = "unable to open display"
_ERROR = re.compile(r"Error: (.*(?:\n[ \t].*)*)")  # further lines are indented
_VAGUE = re.compile(r"Process Error|Connection closed by SUMO|SUMO ended before|\[Errno")
BACKENDS = ("libsumo", "traci")
_CONNECT_INTERVAL_S = 0.02
_EXIT_TIMEOUT_S = 30.0


class SumoError(FhmmError):
    """SUMO could not start, refused its input or died."""


def sumo_home() -> Path:
    import sumo  # importing it sets SUMO_HOME and PROJ_DATA where they are unset

    return Path(sumo.SUMO_HOME)


def sumo_environment() -> dict[str, str]:
    """The environment for our SUMO, which must not read another installation's files."""
    home = str(sumo_home())
    swaps = ("LIBSUMO_AS_TRACI", "LIBTRACI_AS_TRACI")
    return {name: value for name, value in os.environ.items() if name not in swaps} | {
        "SUMO_HOME": home
    }


def sumo_binary(name: str = "sumo") -> Path:
    return sumo_home() / "bin" / (f"{name}.exe" if os.name == "nt" else name)


def require_sumo() -> None:
    """Fail now, not after minutes of other work, if SUMO cannot run here."""
    command = [str(sumo_binary()), "--version"]
    result = subprocess.run(command, capture_output=True, env=sumo_environment(), check=False)
    if result.returncode:
        raise explain_failure(result.stderr.decode(errors="replace"), result.returncode)


def death_by_signal(number: int) -> str:
    return f"it died of signal {number} ({signal.strsignal(number)})"


def explain_failure(output: str, status: int = 1) -> SumoError:
    """SUMO's own reason for stopping, from what it printed and its exit status."""
    if missing := _MISSING_LIBRARY.search(output):
        return SumoError(
            f"SUMO needs the system library {missing[1]}; on Debian or Ubuntu run `sudo apt-get "
            f"install {_DEBIAN_PACKAGES}`, on Fedora `sudo dnf install {_FEDORA_PACKAGES}`."
        )
    if status < 0:
        return SumoError(f"SUMO stopped: {death_by_signal(-status)}.")
    if _NO_DISPLAY in output:
        return SumoError("SUMO's GUI found no display; set DISPLAY, or leave out --gui.")
    errors = [" ".join(error.split()) for error in _ERROR.findall(output)]
    reasons = [error for error in errors if not _VAGUE.match(error)] or errors
    # Earlier ones may be errors that SUMO carried on after.
    reason = " ".join(dict.fromkeys(reasons[-2:]))[:600].rstrip(".")
    return SumoError(f"SUMO stopped: {reason}." if reason else "SUMO stopped and gave no reason.")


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
