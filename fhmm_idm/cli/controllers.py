"""Loading the controllers that the command line names."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from typer import Option

from fhmm_core.support.errors import InputError

ControllerOption = Annotated[
    list[str] | None,
    Option(metavar="NAME=FILE.py:FUNCTION", help="Your own controller, in a file or a module."),
]


def load_controllers(given: list[str] | None) -> dict[str, Any]:
    controllers = {}
    for text in given or ():
        name, _, place = text.partition("=")
        source, _, function = place.rpartition(":")
        if not (name and source and function):
            raise InputError(f"--controller takes NAME=FILE.py:FUNCTION, not {text!r}.")
        if source.endswith(".py") and not Path(source).is_file():
            raise InputError(f"The controller's file {source} does not exist; check the path.")
        try:
            module = (
                _from_file(source) if source.endswith(".py") else importlib.import_module(source)
            )
        except Exception as error:
            raise InputError(f"Loading the controller {source} raised {error!r}.") from None
        if not hasattr(module, function):
            raise InputError(f"{source} defines no {function}.")
        controllers[name] = getattr(module, function)
    return controllers


def _from_file(source: str) -> ModuleType:
    """Its code is sent to the workers, which therefore need no copy of the file."""
    import cloudpickle

    path = Path(source).resolve()
    specification: Any = importlib.util.spec_from_file_location(f"_controller_{path.stem}", path)
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    sys.path.append(str(path.parent))
    specification.loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)
    return module
