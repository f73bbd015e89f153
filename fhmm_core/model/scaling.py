"""Scaling a model's gaps and starts. Its regimes, and how its drivers differ, stay as they are."""

from dataclasses import replace
from operator import truediv
from typing import NamedTuple

from fhmm_core.model.records import Model
from fhmm_core.model.tuning import BUNDLED_STARTS, FlowMatch, Tuning

_SHORTEST_DISCHARGE_FACTOR = 0.8


class Changes(NamedTuple):
    """Factors on the model as it was calibrated."""

    time_gap: float
    standing_gap: float
    wait: float
    discharge_time_gap: float


def changes(time_gap_factor: float, start_factor: float) -> Changes:
    """The wait and the gaps limit a queue's flow together, so the start factor moves both.

    A time gap much under 1 s cannot be driven at SUMO's default step. So past a point, the
    standing gap shrinks in its place.
    """
    on_time_gap = max(start_factor, _SHORTEST_DISCHARGE_FACTOR)
    return Changes(time_gap_factor, start_factor / on_time_gap, start_factor, on_time_gap**0.5)


def scaled(model: Model, tuning: Tuning, time_gap_factor: float, start_factor: float) -> Model:
    """With these factors in place of those of any earlier match."""
    before = changes(*(model.flow_match or FlowMatch())[:2])
    by = Changes(*map(truediv, changes(time_gap_factor, start_factor), before))
    on_theta = [1, by.standing_gap, by.time_gap, 1, 1]
    starts, single = model.starts or BUNDLED_STARTS, model.single_idm
    return replace(
        model,
        tuning=tuning._replace(
            theta_factor=tuning.theta_factor * on_theta,
            usual_standing_gap_m=tuning.usual_standing_gap_m * by.standing_gap,
            usual_headway_s=tuning.usual_headway_s * by.time_gap,
        ),
        starts=starts._replace(
            wait_s=starts.wait_s * by.wait,
            discharge_time_gap_s=starts.discharge_time_gap_s * by.discharge_time_gap,
        ),
        single_idm=single and single._replace(theta=single.theta * on_theta),
    )
