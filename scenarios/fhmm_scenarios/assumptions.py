"""What a study's figures rest on, in sentences."""

from fhmm_scenarios.definition.drivers import DriverChoice
from fhmm_scenarios.definition.study_file import Definition
from fhmm_scenarios.definition.values import Distribution
from fhmm_scenarios.engines.trace import Kind

_HOW = {
    Kind.IDM: "a plain IDM; ",
    Kind.CAREFUL: "modelled on UN R157's careful and competent driver; ",
    Kind.SUMO: "SUMO's own, which also notices lane changes in its own way; ",
    Kind.CONTROLLER: "your controller; ",
}


def assumptions(definition: Definition) -> list[str]:
    settings, lines = definition.settings, [_driver(definition, one) for one in definition.drivers]
    if any(choice.kind == Kind.MODEL for choice in definition.drivers):
        lines.append(
            "The model's reaction time comes on top of the lag that it learned, and it sees no "
            "brake lights. Its figures compare cases; they are not crash rates on a road."
        )
    if settings.leader:
        lines.append(f"{settings.leader}, your controller, drives ahead of them.")
    if "notice_after_m" in definition.cases[0].values:
        lines.append(f"A lane change is noticed after {_value(definition, 'notice_after_m', 'm')}.")
    if definition.events:
        lines.append("The model starts from the regime filtered up to each onset.")
    lines.append("Nobody steers, and nothing guards against a collision.")
    lines.append(
        "Reaction times and braking limits are assumed, not learned: everyday recordings hold no "
        "emergencies."
    )
    return lines


def _driver(definition: Definition, choice: DriverChoice) -> str:
    reaction, braking = (
        f"{choice.assumptions[key]:.3g} {unit}"
        if key in choice.assumptions
        else _value(definition, key, unit)
        for key, unit in (("reaction_time_s", "s"), ("max_braking_mps2", "m/s2"))
    )
    how = f"kept in regime {choice.regime}; " if choice.regime else _HOW.get(choice.kind, "")
    return f"{choice.name}: {how}reaction time {reaction}, braking limit {braking}."


def _value(definition: Definition, key: str, unit: str) -> str:
    texts: list[str] = []
    for value in (case.values[key] for case in definition.cases):
        texts += [str(value)] if isinstance(value, Distribution) else [f"{one:g}" for one in value]
    distinct = list(dict.fromkeys(texts))
    return f"{' or '.join(distinct)} {unit}" if len(distinct) <= 5 else "as in each cell"
