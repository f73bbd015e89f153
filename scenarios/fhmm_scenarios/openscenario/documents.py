"""OpenSCENARIO's files, and their elements with the parameters filled in."""

import functools
import operator
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import require_file
from fhmm_scenarios.openscenario.expressions import Value, as_number, resolve

MAX_FILE_BYTES, MAX_CATALOG_FILES = 50_000_000, 200
_RULES: dict[str, Callable[[Any, Any], bool]] = {
    "equalTo": operator.eq,
    "notEqualTo": operator.ne,
    "greaterThan": operator.gt,
    "greaterOrEqual": operator.ge,
    "lessThan": operator.lt,
    "lessOrEqual": operator.le,
}


class Unsupported(InputError):
    """Something that would change the outcome, and that a study cannot do."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{what} would change the outcome, and a study cannot do it")


class Unforeseeable(Unsupported):
    """It has no closed form, but it can be played in each run."""


class ConstraintError(InputError):
    """The scenario itself rules out these values."""


class Node(NamedTuple):
    """An element, and the parameters that hold in it."""

    element: Element
    parameters: Mapping[str, Value]

    @property
    def tag(self) -> str:
        return self.element.tag

    def value(self, name: str, default: Value | None = None) -> Value:
        if (text := self.element.get(name)) is not None:
            return resolve(text, self.parameters) if text.startswith("$") else text
        if default is None:
            raise InputError(f"a {self.tag} lacks its {name}")
        return default

    def number(self, name: str, default: float | None = None) -> float:
        return as_number(self.value(name, default))

    def text(self, name: str, default: str | None = None) -> str:
        value = self.value(name, default)
        return str(value).removesuffix(".0") if isinstance(value, float) else str(value)

    def parameter(self, name: str) -> Value:
        """The value of the parameter that an attribute names."""
        return resolve("$" + self.element.get(name, "").removeprefix("$"), self.parameters)

    def flag(self, name: str, default: bool | None = None) -> bool:
        return _as_flag(self.value(name, default))

    def has(self, name: str) -> bool:
        return name in self.element.attrib

    def all(self, path: str) -> list["Node"]:
        return [Node(each, self.parameters) for each in _found(self.element, path)]

    def optional(self, path: str) -> "Node | None":
        return Node(found[0], self.parameters) if (found := _found(self.element, path)) else None

    def one(self, path: str = "*") -> "Node":
        if (found := self.optional(path)) is None:
            raise InputError(f"a {self.tag} lacks its {path.replace('*', 'content')}")
        return found

    def declared(self, assigned: Mapping[str, Value]) -> "Node":
        """With its own ParameterDeclarations, of which `assigned` replaces some."""
        declarations = _found(self.element, "ParameterDeclarations/ParameterDeclaration")
        if not (declarations or assigned):
            return self
        inner = dict(self.parameters)
        names = [each.get("name", "").removeprefix("$") for each in declarations]
        for unknown in assigned.keys() - names:
            raise InputError(f"the parameter {unknown!r:.60} is given a value, but not declared")
        for name, element in zip(names, declarations, strict=True):
            value = assigned[name] if name in assigned else Node(element, inner).value("value")
            kind = element.get("parameterType", "string")
            if kind not in ("string", "dateTime"):
                value = _as_flag(value) if kind == "boolean" else as_number(value)
            inner[name] = value
        for name, element in zip(names, declarations, strict=True):
            groups = Node(element, inner).all("ConstraintGroup")
            if groups and not any(all(holds(inner[name], c) for c in g.all("*")) for g in groups):
                raise ConstraintError(f"{name} = {inner[name]} breaks the file's own constraints")
        return Node(self.element, inner)


@functools.lru_cache(8192)
def _found(element: Element, path: str) -> list[Element]:
    """A variation asks the same of the same elements for each of its combinations."""
    return element.findall(path)


def holds(value: Value, rule: Node) -> bool:
    """By the node's `rule` and `value`."""
    if (compare := _RULES.get(rule.text("rule"))) is None:
        raise InputError(f"there is no rule {rule.text('rule')!r:.40}")
    if isinstance(value, bool):
        return compare(value, rule.flag("value"))
    try:
        return compare(as_number(value), rule.number("value"))
    except InputError:
        return compare(str(value), rule.text("value"))


def _as_flag(value: Value) -> bool:
    text = str(value).lower().removesuffix(".0")
    if text not in ("true", "false", "1", "0"):
        raise InputError(f"{value!r:.40} is neither true nor false")
    return text in ("true", "1")


def read_xml(path: Path, root: str) -> Element:
    require_file(path, f"{root} file", MAX_FILE_BYTES)
    try:
        found: Element = ElementTree.parse(path).getroot()  # type: ignore[assignment]
    except DefusedXmlException:
        raise InputError(f"{path.name} declares XML entities, which are never expanded") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path.name} is not valid XML ({error})") from None
    for element in found.iter():
        element.tag = element.tag.rpartition("}")[2]
    if found.tag != root:
        raise InputError(f"{path.name} is not an {root} file")
    return found


class Library:
    """The files that one scenario refers to. Each is read once."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._roads = folder, dict[str, Element]()
        self._catalogs: dict[str, dict[tuple[str | None, str | None], Element]] = {}

    def roads(self, name: str) -> Element:
        if name not in self._roads:
            self._roads[name] = read_xml(self._folder / name.replace("\\", "/"), "OpenDRIVE")
        return self._roads[name]

    def entry(self, scenario: Node, node: Node) -> Node:
        """The node itself, or what it refers to if it is a CatalogReference."""
        if node.tag != "CatalogReference":
            return node.declared({})
        key = node.text("catalogName"), node.text("entryName")
        directories = [each.text("path") for each in scenario.all("CatalogLocations/*/Directory")]
        for directory in directories:
            if (found := self._catalog(directory).get(key)) is not None:
                return Node(found, {}).declared(assignments(node.all("ParameterAssignments/*")))
        empty = ", ".join(each for each in directories if not self._catalog(each))
        raise InputError(
            f"no catalog {key[0]!r:.60} in its CatalogLocations holds {key[1]!r:.60}"
            + f"; there is no catalog at all in {empty:.300}" * bool(empty)
        )

    def _catalog(self, directory: str) -> dict[tuple[str | None, str | None], Element]:
        if directory not in self._catalogs:
            paths = sorted((self._folder / directory.replace("\\", "/")).glob("*.xosc"))
            if len(paths) > MAX_CATALOG_FILES:
                raise InputError(f"the catalog {directory} has over {MAX_CATALOG_FILES} files")
            catalogs = [
                c for path in paths for c in read_xml(path, "OpenSCENARIO").findall("Catalog")
            ]
            self._catalogs[directory] = {
                (catalog.get("name"), entry.get("name")): entry
                for catalog in catalogs
                for entry in catalog
            }
        return self._catalogs[directory]


def assignments(nodes: list[Node]) -> dict[str, Value]:
    return {n.element.get("parameterRef", "").removeprefix("$"): n.value("value") for n in nodes}
