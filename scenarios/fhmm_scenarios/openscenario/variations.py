"""The combinations of values in a ParameterValueDistribution."""

import math
from collections.abc import Iterator
from itertools import product

from fhmm_core.support.errors import InputError, LimitError
from fhmm_scenarios.definition.values import MAX_CELLS
from fhmm_scenarios.openscenario.documents import Node, Unsupported, assignments
from fhmm_scenarios.openscenario.expressions import Value

Assigned = dict[str, Value]


def combinations(distribution: Node) -> Iterator[Assigned]:
    if distribution.optional("Stochastic"):
        raise Unsupported("a Stochastic distribution")
    factors = list(map(_choices, distribution.all("Deterministic/*")))
    if (count := math.prod(map(len, factors))) > MAX_CELLS:
        raise LimitError(f"it has {count:,} combinations, and a study may have {MAX_CELLS:,} cells")
    for chosen in product(*factors):
        yield {name: value for choice in chosen for name, value in choice.items()}


def _choices(factor: Node) -> list[Assigned]:
    if (kind := factor.one()).tag == "ValueSetDistribution":
        return [assignments(each.all("*")) for each in kind.all("ParameterValueSet")]
    name = factor.element.get("parameterName", "").removeprefix("$")
    if kind.tag == "DistributionSet":
        return [{name: each.value("value")} for each in kind.all("Element")]
    if kind.tag != "DistributionRange":
        raise Unsupported(f"a {kind.tag}")
    low, high = (kind.one("Range").number(end) for end in ("lowerLimit", "upperLimit"))
    if not (step := kind.number("stepWidth")) > 0 or not 0 <= (high - low) / step < MAX_CELLS:
        raise InputError(f"the range of {name} is empty, or has over {MAX_CELLS:,} values")
    return [{name: round(low + n * step, 9)} for n in range(int((high - low) / step + 1e-9) + 1)]
