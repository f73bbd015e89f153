"""What a study's figures rest on, in sentences."""

from typing import Any

from fhmm_core.driving.adjusting import driver_values
from fhmm_core.model.records import Model
from fhmm_scenarios.definition.drivers import DriverChoice
from fhmm_scenarios.definition.injury import InjuryCurves
from fhmm_scenarios.definition.manoeuvres import EXTRAS, SENSOR_ERRORS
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
            "and with no cut-in, so its response time to a new car is assumed. Its share of "
            "calm driving with the eyes away is "
            f"{_value(definition, 'eyes_off_share', '').strip()}. Its figures compare cases; they "
            "are not crash rates on a road."
        )
    if "glance_s" in definition.cases[0].values:
        lines.append(
            f"Only the human driver looks away at the onset: {_value(definition, 'glance_s', 's')}."
        )
    if any(one.is_mixture for one in drivers):
        lines.append(
            "A mixture's thresholds are assumed. Its default shares are those of 170 striking "
            "drivers in crashes of all kinds (Elsegood et al. 2020)."
        )
    if settings.assistant:
        delay, lag = (_value(definition, key, "s") for key in ("sensor_delay_s", "brake_lag_s"))
        lines.append(
            f"{settings.assistant}, your assistant: sensor delay {delay}, brake lag {lag}, and "
            f"{_sensor_errors(definition)}. The human driver responds to a warning within "
            f"{values['warning_reaction_s']:g} s, and the late and weak ones of a mixture after "
            "their reaction time. No other driver hears it."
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
    lines += _severity(definition)
    if definition.is_sample:
        equal = len({case.weight for case in definition.cases}) == 1
        lines.append(
            f"The cases are taken as a sample, with {'equal' if equal else 'your'} weights. Pooled "
            "intervals allow for that sample, but not for how it was chosen."
        )
        if any(map(definition.shares_draws, definition.drivers)):
            lines.append(
                "Cases with no weights share their random numbers, so they count as no more "
                "cases than each has runs. Give them weights, and each has its own."
            )
    lines.append("Nobody steers, and nothing guards against a collision.")
    lines.append("Reaction times and braking limits are assumed, not learned.")
    return lines + settings.notes


def _sensor_errors(definition: Definition) -> str:
    given = [key for key in SENSOR_ERRORS if key in definition.cases[0].values]
    listed = "; ".join(f"{key} {_value(definition, key, '').strip()}" for key in given)
    return f"these sensor errors: {listed}" if given else "no sensor errors"


def _severity(definition: Definition) -> list[str]:
    own, other = (_value(definition, key, "kg") for key in ("mass_kg", "other_mass_kg"))
    curves = definition.injury
    source = (
        "NHTSA's curves for MAIS 2+, which come from tow-away crashes and overstate slight ones"
        if curves == InjuryCurves()
        else f"log odds of {curves.striking} when striking, and of {curves.struck} when struck"
    )
    first = " and of a run's first collision alone" * (definition.settings.followers > 1)
    return [
        f"Delta-v is that of a straight impact{first}. The follower's mass is {own}, the other "
        f"car's {other}, and the restitution {_value(definition, 'restitution', '').strip()}.",
        f"The risk of injury follows {source}.",
    ]


def _responses(choice: DriverChoice) -> str:
    words = {
        "none": "never brake",
        "late": f"brake fully from a TTC of {choice.late_ttc_s:g} s",
        "weak": f"brake at {choice.weak_braking_mps2:g} m/s2 from a TTC of {choice.weak_ttc_s:g} s",
    }
    shares = {name: share for name, share in choice.responses.items() if share}
    return ", ".join(f"{share:.0%} {words[name]}" for name, share in shares.items()) + "; "


def _driver(definition: Definition, choice: DriverChoice) -> str:
    reaction, braking = (
        f"{choice.assumptions[key]:.3g} {unit}"
        if key in choice.assumptions
        else _value(definition, key, unit)
        for key, unit in (("reaction_time_s", "s"), ("max_braking_mps2", "m/s2"))
    )
    how = f"kept in regime {choice.regime}; " if choice.regime else _HOW.get(choice.kind, "")
    if choice.kind == Kind.MIXTURE:
        if choice.driver == "unresponsive":
            return f"{choice.name}: never responds, even to a warning; braking limit {braking}."
        how = _responses(choice)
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
