"""Giving the driven types SUMO's model Krauss, whatever model they name.

A type's model acts beneath the driver: it inserts the car, judges its lane changes and slows it for
what lies beyond its leader. Krauss interferes least, and TraCI cannot change a model. So SUMO reads
copies of the files that name another, and the user's own files stay as they are.

Where only some of a type's cars are driven, as with a share under 1, the others must keep their
model. The type then stays as it is, and its driven cars move to a twin with Krauss. Detectors are
told of the twin, and its name is taken out of SUMO's outputs after the run.
"""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.sax.saxutils import quoteattr

from sumo_plugin.connection.configuration import Configuration
from sumo_plugin.connection.input_files import UNREADABLE, included, parse
from sumo_plugin.connection.process import SumoError
from sumo_plugin.connection.type_definitions import (
    MODEL,
    NESTED_MODEL,
    TWIN,
    TYPE_OPTIONS,
    TypeDefinitions,
    type_list,
)
from sumo_plugin.control.settings import VehicleSelection
from sumo_plugin.control.vehicle_types import needing_krauss

_SPELLINGS = {
    "additional-files": ("a", "additional-files", "additional"),
    "load-state": ("load-state",),
    "route-files": ("r", "route-files", "routes"),
}
_PATHS = ("file", "dest", "imgFile", "osgFile")  # SUMO reads them from the file's folder
_NO_PATH = re.compile(r"|nul|stdout|stderr|-|.+:\d+", re.IGNORECASE)  # the last is a socket
_DEVICE_OPTION = re.compile(r"device\.(toc|bluelight)\.(probability|explicit|manualType)")


@contextmanager
def with_krauss_types(
    arguments: Sequence[str], selection: VehicleSelection, scratch: Path | None = None
) -> Iterator[tuple[str, ...]]:
    """SUMO's arguments, which are the given ones if no type needs to change."""
    with tempfile.TemporaryDirectory(prefix="fhmm-idm-", dir=scratch) as folder:
        with suppress(SumoError, *UNREADABLE):  # SUMO will say what is wrong, in its own words
            arguments = _replaced(arguments, selection, Path(folder).resolve())
        yield tuple(arguments)


def _replaced(arguments: Sequence[str], selection: VehicleSelection, folder: Path) -> Sequence[str]:
    if not selection.share:
        return arguments
    configuration = Configuration.resolve(arguments, folder / "resolved.sumocfg")
    definitions = TypeDefinitions(configuration.options.get("default.carfollowmodel", "Krauss"))
    paths = {option: configuration.paths(option) for option in TYPE_OPTIONS}
    for path in (path for listed in paths.values() for path in listed):
        definitions.read(path)
    if not (names := needing_krauss(definitions, selection)):
        return arguments
    shared = definitions.meant_by(definitions.with_devices)
    if selection.share < 1 or any(map(_DEVICE_OPTION.fullmatch, configuration.options)):
        shared = set(names)
    copier = _Copier(definitions, names, shared, folder)
    paths = {option: list(map(copier.copy, listed)) for option, listed in paths.items()}
    paths["additional-files"].insert(0, copier.write_new_types())
    for option, listed in paths.items():
        if listed:
            arguments = [*_without(option, arguments), f"--{option}={','.join(map(str, listed))}"]
    return arguments


def _without(option: str, arguments: Sequence[str]) -> Iterator[str]:
    """SUMO takes an option only once on its command line. With a plus, it adds to a list."""
    words = iter(arguments)
    for word in words:
        flag, equals, _ = word.partition("=")
        if not flag.startswith(("-", "+")) or flag.lstrip("-+") not in _SPELLINGS[option]:
            yield word
        elif not equals:
            next(words, None)


class _Copier:
    def __init__(
        self, definitions: TypeDefinitions, names: Sequence[str], shared: set[str], folder: Path
    ) -> None:
        self._definitions, self._folder = definitions, folder
        self._changed = dict.fromkeys(name for name in names if name not in shared)
        self._twinned = dict.fromkeys(name for name in names if name in shared)
        self._copies: dict[Path, Path] = {}

    def write_new_types(self) -> Path:
        """The twins, and the changed types that SUMO has built in."""
        types, text = self._definitions.types, ""
        new = {name: types[name] for name in self._changed if not types[name].place}
        for name, kind in (new | {name + TWIN: types[name] for name in self._twinned}).items():
            text += _opening("vType", kind.attributes | {"id": name, MODEL: "Krauss"})
            for key, value in kind.parameters.items():
                text += f"{_opening('param', {'key': key, 'value': value})}</param>"
            text += "</vType>\n"
        (path := self._folder / "types.add.xml").write_text(
            f"<additional>{text}</additional>", "utf-8"
        )
        return path

    def copy(self, path: Path) -> Path:
        """Each element stays on its line, for the sake of SUMO's messages."""
        if path not in self._definitions.naming_files or path in self._copies:
            return self._copies.get(path, path)
        folder = self._folder / str(len(self._copies))
        self._copies[path], lines = folder / path.name.removesuffix(".gz").replace(",", "_"), 1
        folder.mkdir()

        def start(tag: str, given: dict[str, str], line: int) -> None:
            nonlocal lines
            if not tag.startswith(NESTED_MODEL):  # its type has taken in what it says
                file.write("\n" * (line - lines) + _opening(tag, self._edited(tag, given, path)))
                lines = line

        def end(tag: str) -> None:
            if not tag.startswith(NESTED_MODEL):
                file.write(f"</{tag}>")

        with self._copies[path].open("w", encoding="utf-8") as file:
            parse(path, start, end)
        return self._copies[path]

    def _edited(self, tag: str, given: dict[str, str], path: Path) -> dict[str, str]:
        if tag == "include":
            return given | {"href": str(self.copy(included(path, given)))}
        if tag == "vType":
            name, kind = given.get("id", ""), self._definitions.types[given.get("id", "")]
            given = kind.attributes | given
            if name in self._changed or "refId" in given:  # whose base may have changed
                given[MODEL] = "Krauss" if name in self._changed else kind.model
        elif key := type_list(tag, given):
            meant = self._definitions.meant_by(given[key].split())
            given[key] += "".join(f" {name}{TWIN}" for name in self._twinned if name in meant)
        for key in ("value",) if tag == "param" and given.get("key") == "file" else _PATHS:
            if not _NO_PATH.fullmatch(written := os.path.expandvars(given.get(key, ""))):
                given[key] = str(path.parent / os.path.expanduser(written))  # noqa: PTH111
        return given


def _opening(tag: str, attributes: dict[str, str]) -> str:
    return f"<{tag}{''.join(f' {key}={quoteattr(value)}' for key, value in attributes.items())}>"
