"""What the client raises."""

from typing import Any

from fhmm_core.support.errors import FhmmError


class ServiceError(FhmmError):
    """The server refused a call, or cannot be reached. `code` is the gRPC code's name."""

    def __init__(self, message: str, code: str = "UNKNOWN") -> None:
        super().__init__(message)
        self.code = code


def refusal(code: str, details: str, address: str) -> ServiceError:
    return ServiceError(f"The server at {address} refused: {details.rstrip('.')}.", code)


def too_old(wanted: str) -> ServiceError:
    return ServiceError(f"This server is too old to give {wanted}; upgrade it.", "UNIMPLEMENTED")


def overdue(address: str) -> ServiceError:
    return ServiceError(
        f"The server at {address} did not answer in time; it may be frozen or overloaded. "
        "The limits are timeout_s and reconnect_s of connect.",
        "DEADLINE_EXCEEDED",
    )


def service_error(
    error: Any, address: str, has_answered: bool, is_overdue: bool = False
) -> ServiceError:
    code = "DEADLINE_EXCEEDED" if is_overdue else error.code().name
    details = error.details() or "it gave no reason"
    if code == "DEADLINE_EXCEEDED" and has_answered:
        return overdue(address)
    if code in ("UNAVAILABLE", "DEADLINE_EXCEEDED"):
        reason = details.rpartition("last error: ")[2].rstrip(".")
        tls = "" if has_answered else ", and that both or neither of you use TLS"
        return ServiceError(
            f"No server answers at {address}; check that it runs{tls} ({reason}).", code
        )
    if code == "UNAUTHENTICATED":
        remedy = "give its token to connect as token=, or to a command by --token-file"
        return ServiceError(
            f"The server at {address} refused: {details.partition(';')[0]}; {remedy}.", code
        )
    return refusal(code, details, address)
