"""Which stored studies hold figures that the engine has since corrected."""

from typing import Any

from fhmm_scenarios.definition.study_file import load_definition
from fhmm_scenarios.engines.trace import Kind

REVISION = 3  # of the engine's results; a record that names none is of the first


def corrected_since(record: dict[str, Any]) -> list[str]:
    if (revision := record.get("revision", 1)) >= REVISION:
        return []
    settings, drivers, _, events = load_definition(record["study"])
    no_warm_up = not events and not round(settings.warm_up_s / settings.step_s)
    corrections = (  # each with the revision that made it, and whether it bears on this study
        ("the careful driver's alarm", 2, any(choice.kind == Kind.CAREFUL for choice in drivers)),
        ("p_growth", 2, settings.scenario == "platoon"),
        ("the reaction time with no warm-up", 2, no_warm_up),
        ("replays that outlast their recording", 3, events),
        ("the collisions that count as avoided", 3, settings.assistant),
    )
    return [name for name, made_in, applies in corrections if applies and revision < made_in]
