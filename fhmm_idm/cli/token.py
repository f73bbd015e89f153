"""The service's token. It is never an argument, which any user of the machine could read."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

VARIABLE = "FHMM_IDM_TOKEN"

TokenFileOption = Annotated[
    Path | None, Option(help="A file that holds the bearer token.", show_default=f"${VARIABLE}")
]


def read_token(path: Path | None) -> str | None:
    from fhmm_service.credentials import read_credential

    if path is None:
        return os.environ.get(VARIABLE)
    return read_credential(path, "token file").decode("utf-8-sig", errors="replace").strip()
