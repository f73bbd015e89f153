"""Certificates and the bearer token."""

import hmac
import re
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

import grpc

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath, require_file

MAX_CREDENTIAL_BYTES = 1_000_000
_TOKEN = re.compile(r"[!-~]{1,4096}")
_HEALTH = "/grpc.health.v1.Health/"


def read_credential(path: StrPath, kind: str) -> bytes:
    require_file(Path(path), kind, MAX_CREDENTIAL_BYTES)
    return Path(path).read_bytes()


def bearer(token: str) -> str:
    if not _TOKEN.fullmatch(token):
        raise InputError("A token is 1 to 4,096 printable ASCII characters, with no space.")
    return f"Bearer {token}"


def server_credentials(
    certificate: StrPath | None, key: StrPath | None
) -> grpc.ServerCredentials | None:
    if certificate is None and key is None:
        return None
    if certificate is None or key is None:
        raise InputError("TLS needs both a certificate and its key; give --tls-cert and --tls-key.")
    pair = read_credential(key, "key file"), read_credential(certificate, "certificate file")
    try:  # gRPC would only say that it cannot bind
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password=bytes)
    except ssl.SSLError:
        raise InputError(
            f"{certificate} and {key} must be a PEM certificate and its unencrypted private key."
        ) from None
    return grpc.ssl_server_credentials([pair])


class TokenCheck(grpc.aio.ServerInterceptor):
    """It spares health checks, since the probes of most balancers cannot send a token."""

    def __init__(self, token: str, count_refusal: Callable[[], None]) -> None:
        self._expected, self._count_refusal = bearer(token).encode(), count_refusal

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        given = dict(handler_call_details.invocation_metadata or ()).get("authorization", "")
        is_health_check = handler_call_details.method.startswith(_HEALTH)
        if is_health_check or hmac.compare_digest(given.encode(), self._expected):
            return await continuation(handler_call_details)
        self._count_refusal()
        problem = "The token is wrong" if given else "This server needs a token"

        async def refuse(requests: Any, context: Any) -> None:
            remedy = 'send the metadata "authorization: Bearer TOKEN"'
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, f"{problem}; {remedy}.")

        # As a stream, it answers any kind of call without reading a message.
        return grpc.stream_stream_rpc_method_handler(refuse)
