"""Which stored studies hold figures that the engine has since corrected."""

from typing import Any

from fhmm_scenarios.definition.study_file import load_definition
from fhmm_scenarios.engines.trace import Kind

REVISION = 2  # of the engine's results; a record that names none is of the first


def corrected_since(record: dict[str, Any]) -> list[str]:
    if record.get("revision", 1) >= REVISION:
        return []
    settings, drivers, _, events = load_definition(record["study"])
    no_warm_up = not events and not round(settings.warm_up_s / settings.step_s)
    affected = {
        "the careful driver's alarm": any(choice.kind == Kind.CAREFUL for choice in drivers),
        "p_growth": settings.scenario == "platoon",
        "the reaction time with no warm-up": no_warm_up,
    }
    return [name for name, applies in affected.items() if applies]
