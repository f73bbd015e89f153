"""The `triggers` of the scenario `scripted`: what the other car does in answer to the follower."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from fhmm_core.support.arrays import new_records
from fhmm_core.support.errors import InputError
from fhmm_core.support.settings_files import Section
from fhmm_scenarios.definition.manoeuvres import KMH, STEP_RATE_MPS2
from fhmm_scenarios.engines import triggers as played
from fhmm_scenarios.engines.cars import FIRST_DRIVEN, OTHER
from fhmm_scenarios.engines.triggers import MAX_CONDITIONS, MAX_TRIGGERS, Quantity, Triggers

_Number = Annotated[float, Field(strict=True, ge=-1e6, le=1e6)]
_Positive = Annotated[float, Field(strict=True, ge=0, le=1e6)]
_EDGES = {"none": 0, "rising": played.RISING, "falling": played.FALLING}
_EDGES["both"] = played.RISING | played.FALLING
_QUANTITIES = {quantity.name.lower(): quantity for quantity in Quantity}


class Condition(Section):
    quantity: str = "none"
    of: Literal["follower", "other"] = "follower"
    triggers: list[str] = Field(default_factory=list)
    at_least: _Number | None = None
    at_most: _Number | None = None
    place_m: _Number | None = None
    place_aside_m: _Number = 0.0
    added_ahead_m: _Number = 0.0
    added_behind_m: _Number = 0.0
    added_aside_m: _Number | None = None
    stood_s: _Positive = 0.0
    edge: Literal["none", "rising", "falling", "both"] = "none"
    delay_s: _Positive = 0.0
    from_s: _Number | None = None
    until_s: _Number | None = None


class Trigger(Section):
    name: str
    when: list[Annotated[list[Condition], Field(min_length=1)]] = Field(default_factory=list)
    speed_kmh: _Number | None = None
    follower_share: _Positive = 0.0
    continuous: StrictBool = False
    rate_mps2: _Positive = STEP_RATE_MPS2
    lasts_s: _Positive = 0.0
    over_m: _Positive = 0.0
    changes_lane: StrictBool = False
    ends_run: StrictBool = False
    interrupts: list[str] = Field(default_factory=list)
    cancels: list[str] = Field(default_factory=list)


def parse_triggers(given: Any, prefix: str) -> list[Trigger]:
    if not isinstance(given, list) or len(given) > MAX_TRIGGERS:
        raise InputError(f"{prefix}triggers must be a list of up to {MAX_TRIGGERS} tables.")
    found = [Trigger.checked(one, f"{prefix}triggers.{n}.") for n, one in enumerate(given, 1)]
    names = {trigger.name for trigger in found}
    if len(names) < len(found) or sum(trigger.changes_lane for trigger in found) > 1:
        raise InputError(f"{prefix}triggers need names of their own, and only one may change lane.")
    for number, trigger in enumerate(found, 1):
        if fault := _fault(trigger, names):
            raise InputError(f"{prefix}triggers.{number} {fault}.")
    return found


def _fault(trigger: Trigger, names: set[str]) -> str | None:
    conditions = [condition for group in trigger.when for condition in group]
    named = [*trigger.interrupts, *trigger.cancels, *(n for c in conditions for n in c.triggers)]
    if unknown := set(named) - names:
        return f"names {min(unknown)!r:.60}, but no trigger has that name"
    if len(conditions) > MAX_CONDITIONS:
        return f"has over {MAX_CONDITIONS} conditions"
    if trigger.speed_kmh is None and (trigger.follower_share or trigger.continuous):
        return "follows the follower's speed, and needs a speed_kmh to add to it, such as 0"
    if trigger.speed_kmh is not None and trigger.changes_lane:
        return "changes both speed and lane; make it two triggers"
    for condition in conditions:
        if (quantity := _QUANTITIES.get(condition.quantity)) is None:
            choices = ", ".join(list(_QUANTITIES)[1:])
            return f"has no quantity {condition.quantity!r:.40}; choose from {choices}"
        if quantity >= Quantity.STARTED and not condition.triggers:
            return f"must say which triggers have {condition.quantity}"
        bounded = condition.at_least is not None or condition.at_most is not None
        if Quantity.NONE < quantity < Quantity.STARTED and not bounded:
            return f"needs at_least or at_most for {condition.quantity}"
        if quantity == Quantity.NONE and condition.from_s is None:
            return "has a condition with neither a quantity nor from_s"
    return None


def trigger_records(cases: list[list[Trigger]]) -> Triggers:
    """Those of each case, one after the other."""
    records, first = new_records(played.Trigger, sum(map(len, cases))), 0
    for triggers in filter(None, cases):
        _fill(records[first : first + len(triggers)], triggers)
        first += len(triggers)
    return records


def _fill(records: Triggers, triggers: list[Trigger]) -> None:
    bits = {trigger.name: 1 << number for number, trigger in enumerate(triggers)}

    def mask(names: list[str]) -> int:
        return sum(bits[name] for name in set(names))

    for record, trigger in zip(records, triggers, strict=True):
        fields: Any = record
        for name in fields.dtype.names:
            if isinstance(value := getattr(trigger, name, None), float | bool):
                fields[name] = value
        record.speed_mps = _given(trigger.speed_kmh, math.nan) * KMH
        record.interrupts, record.cancels = mask(trigger.interrupts), mask(trigger.cancels)
        flat = [(group, one) for group, each in enumerate(trigger.when) for one in each]
        record.count = len(flat)
        for number, (group, one) in enumerate(flat):
            quantity = _QUANTITIES[one.quantity]
            holding = quantity >= Quantity.STARTED and one.at_most is None
            fields["conditions"][number] = (
                group,
                quantity,
                OTHER if one.of == "other" else FIRST_DRIVEN,
                mask(one.triggers),
                _given(one.at_least, 1 if holding else -math.inf),
                _given(one.at_most, math.inf),
                _given(one.place_m, math.nan),
                one.place_aside_m,
                one.added_ahead_m,
                one.added_behind_m,
                one.added_aside_m is not None,
                one.added_aside_m or 0,
                one.stood_s,
                _EDGES[one.edge],
                one.delay_s,
                _given(one.from_s, math.inf),
                _given(one.until_s, math.inf),
            )


def _given(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value
