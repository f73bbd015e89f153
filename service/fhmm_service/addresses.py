"""HOST:PORT, and whether it stays on this machine."""

import ipaddress
import socket
from typing import NamedTuple

from fhmm_core.support.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:50051"


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address | None:
    host, _, port = text.rpartition(":")
    usable = host and port.isdecimal() and int(port) < 2**16
    return Address(host.strip("[]"), int(port)) if usable else None


def listening_address(text: str) -> Address:
    """One numeric address. Given a name, gRPC is content to bind any of its several."""
    if (address := parse_address(text)) is None:
        raise InputError(f"An address is HOST:PORT, such as {DEFAULT_ADDRESS}, not {text!r}.")
    try:
        found = socket.getaddrinfo(address.host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"The host {address.host!r} is unknown; check the address.") from None
    return Address(str(min(found, key=lambda entry: entry[0])[4][0]), address.port)
