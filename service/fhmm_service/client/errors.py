"""What the client raises."""

from typing import Any

from fhmm_core.support.errors import FhmmError


class ServiceError(FhmmError):
    """The server refused a call, or cannot be reached. `code` is the gRPC code's name."""

    def __init__(self, message: str, code: str = "UNKNOWN") -> None:
        super().__init__(message)
        self.code = code


def service_error(error: Any, address: str) -> ServiceError:
    code, details = error.code().name, error.details() or "it gave no reason"
    if code in ("UNAVAILABLE", "DEADLINE_EXCEEDED"):
        reason = details.rpartition("last error: ")[2].rstrip(".")
        return ServiceError(
            f"No server answers at {address}; check that it runs, and that both or neither of you "
            f"use TLS ({reason}).",
            code,
        )
    if code == "UNAUTHENTICATED":
        remedy = "give its token to connect as token=, or to a command by --token-file"
        return ServiceError(
            f"The server at {address} refused: {details.partition(';')[0]}; {remedy}.", code
        )
    return ServiceError(f"The server at {address} refused: {details.rstrip('.')}.", code)
