"""SUMO scenarios that ship with the package, one folder each. `make networks` rebuilds them."""

from pathlib import Path

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath

_FOLDER = Path(__file__).parent


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*/*.sumocfg"))


def find_configuration(name_or_path: StrPath) -> Path:
    """A .sumocfg file, or the bundled scenario of that name."""
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    if name_or_path in bundled_names():
        return _FOLDER / name_or_path / f"{name_or_path}.sumocfg"
    raise InputError(
        f"{name_or_path} is neither a SUMO configuration file nor a bundled scenario "
        f"({', '.join(bundled_names())})."
    )
