"""What a study's figures rest on, in sentences."""

from typing import Any

from fhmm_core.driving.adjusting import driver_values
from fhmm_core.model.records import Model
from fhmm_scenarios.definition.drivers import DriverChoice
from fhmm_scenarios.definition.manoeuvres import EXTRAS
from fhmm_scenarios.definition.study_file import Definition
from fhmm_scenarios.definition.values import Distribution
from fhmm_scenarios.engines.trace import Kind
from fhmm_scenarios.events import LEAST_IMPACT_MPS

_HOW = {
    Kind.IDM: "a plain IDM; ",
    Kind.CAREFUL: "modelled on UN R157's careful and competent driver; ",
    Kind.FSM: "modelled on the JRC's fuzzy safety model; ",
    Kind.RSS: "modelled on responsibility-sensitive safety, as the JRC has it; ",
    Kind.SUMO: "SUMO's own, which also notices lane changes in its own way; ",
    Kind.CONTROLLER: "your controller; ",
}


def assumptions(definition: Definition, model: Model) -> list[str]:
    settings, drivers = definition.settings, [one for one in definition.drivers if not one.assisted]
    lines, names = [_driver(definition, one) for one in drivers], {one.driver for one in drivers}
    values = driver_values(model)
    if adjusted := [f"{name} = {values[name]:g}" for name in model.adjusted if name in values]:
        lines.append(f"You have set these values of the model's driver: {', '.join(adjusted)}.")
    if "human" in names:
        lines.append(
            "The human driver's hard braking is fitted to 41 near-crashes, mostly under 66 km/h "
            "and with no cut-in. Its share of calm driving with the eyes away is "
            f"{_value(definition, 'eyes_off_share', '').strip()}. Its figures compare cases; they "
            "are not crash rates on a road."
        )
    if "glance_s" in definition.cases[0].values:
        lines.append(
            f"Only the human driver looks away at the onset: {_value(definition, 'glance_s', 's')}."
        )
    if settings.assistant:
        delay, lag = (_value(definition, key, "s") for key in ("sensor_delay_s", "brake_lag_s"))
        lines.append(
            f"{settings.assistant}, your assistant: sensor delay {delay}, brake lag {lag}, and no "
            f"sensor errors. Only the human driver hears a warning, and looks back within "
            f"{values['warning_reaction_s']:g} s."
        )
    if "model" in names:
        lines.append(
            "The model's reaction time comes on top of the lag that it learned, and it sees no "
            "brake lights. Its figures compare cases; they are not crash rates on a road."
        )
    if settings.leader:
        lines.append(f"{settings.leader}, your controller, drives ahead of them.")
    tables = [settings.parameters, *settings.cases]
    if settings.scenario in ("cut-in", "cut-out") or any(
        "final_offset_m" in table for table in tables
    ):
        lines.append(f"A lane change is noticed after {_value(definition, 'notice_after_m', 'm')}.")
    if definition.events:
        lines.append("The model starts from the regime filtered up to each onset.")
        lines.append(
            f"A crash is inferred where the recorded gap closes at {LEAST_IMPACT_MPS:g} m/s or "
            "more. After its recording the leader keeps its speed, or after a crash goes on "
            "braking."
        )
    lines.append("Nobody steers, and nothing guards against a collision.")
    lines.append("Reaction times and braking limits are assumed, not learned.")
    return lines + settings.notes


def _driver(definition: Definition, choice: DriverChoice) -> str:
    reaction, braking = (
        f"{choice.assumptions[key]:.3g} {unit}"
        if key in choice.assumptions
        else _value(definition, key, unit)
        for key, unit in (("reaction_time_s", "s"), ("max_braking_mps2", "m/s2"))
    )
    how = f"kept in regime {choice.regime}; " if choice.regime else _HOW.get(choice.kind, "")
    if choice.driver == "human" and choice.reaction_time_s is None:
        return f"{choice.name}: {how}brakes for looming, with a braking limit of {braking}."
    return f"{choice.name}: {how}reaction time {reaction}, braking limit {braking}."


def _value(definition: Definition, key: str, unit: str) -> str:
    texts: list[str] = []
    unset: Any = [EXTRAS[key].default] if key in EXTRAS else None
    for value in (case.values.get(key, unset) for case in definition.cases):
        texts += [str(value)] if isinstance(value, Distribution) else [f"{one:g}" for one in value]
    distinct = list(dict.fromkeys(texts))
    return f"{' or '.join(distinct)} {unit}" if len(distinct) <= 5 else "as in each cell"
