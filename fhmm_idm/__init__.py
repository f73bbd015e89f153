"""Learn regime-switching car-following from recorded trajectories, and drive with it.

`__init__.pyi` lists the whole public interface. Each name loads on first use, so importing this
package is instant. (lazy_loader reads such a list too, but cannot reach into another package.)
"""

import ast
from importlib import import_module
from pathlib import Path

_IMPORTS = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
_MODULE_OF = {alias.name: line.module for line in _IMPORTS for alias in line.names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _MODULE_OF[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
