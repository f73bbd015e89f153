"""Reading TOML settings, and naming the key of any mistake in them."""

import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import require_file

MAX_FILE_BYTES = 100_000


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def checked(cls, values: Any, prefix: str) -> Self:
        """`prefix` starts each message: the file's name, and the keys that lead here."""
        if not isinstance(values, dict):
            raise InputError(f"{prefix.rstrip('.')} must be a table, not {values!r:.40}.")
        require_known(values, cls.model_fields, prefix)
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            raise InputError(f"{prefix}{key}: {first['msg']}.") from None


def require_known(keys: Iterable[str], choices: Collection[str], prefix: str) -> None:
    for key in keys:
        if key not in choices:
            raise InputError(f"{prefix}{key} is not a setting; choose from {', '.join(choices)}.")


def read_toml(path: Path, kind: str, max_bytes: int = MAX_FILE_BYTES) -> dict[str, Any]:
    require_file(path, kind, max_bytes)
    raw = path.read_bytes()
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = raw.decode(encoding, errors="replace").replace("\xa0", " ")
    try:
        table = tomllib.loads("\n".join(text.splitlines()))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if "\ufffd" in text and "\ufffd" in str(table):  # in a comment, a legacy code page does no harm
        raise InputError(f"{path} holds text in a legacy code page; save it as UTF-8.")
    return table
