"""The four pictures that open the demo, each with a sentence computed from its data."""

from functools import partial

import numpy as np
import pandas as pd

from fhmm_core.evaluation.regime_quality import kappa
from fhmm_core.model.records import Model
from fhmm_idm.report.drawing import overview, risk
from fhmm_idm.report.page import Picture, Section
from fhmm_idm.report.study_text import share_text
from fhmm_scenarios.results import StudyResults

_APPROACH, _SHOWN_S, _SHOWN_M = "from_north_0", (80, 220), 150
_FORECASTS_SHOWN_S, _QUEUED_M = 60, 8


def regimes_section(model: Model, labels: pd.DataFrame) -> Section:
    planted, found = labels.true_regime.to_numpy(), labels.regime.to_numpy()
    sentence = (
        f"For {labels.episode_id.nunique()} drivers that it had not seen, the model finds the "
        f"planted regime {np.mean(planted == found):.0%} of the time (Cohen's kappa "
        f"{kappa(planted, found):.2f})."
    )
    draw = partial(overview.planted_and_found, model, labels)
    return Section("Finding the regimes", [Picture("planted-and-found", sentence, draw)])


def junction_section(model: Model, ours: pd.DataFrame, sumos: pd.DataFrame) -> Section:
    """Both tables have the columns of a simulation's trajectories that SUMO's FCD has too."""

    def standing_gaps(rows: pd.DataFrame) -> str:
        queued = rows[(rows.speed_mps < 0.1) & rows.gap_m.between(0, _QUEUED_M)]
        low_m, high_m = (f"{gap_m:.1f}" for gap_m in queued.gap_m.quantile([0.1, 0.9]))
        return f"{low_m} m" if low_m == high_m else f"{low_m} to {high_m} m"

    def approach(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows[rows.lane_id == _APPROACH].sort_values(["vehicle_id", "time_s"])
        entered = rows.vehicle_id.ne(rows.vehicle_id.shift()) | (rows.time_s.diff() > 1)
        position_m = rows.lane_position_m - rows.lane_position_m.max()
        rows = rows.assign(line=entered.cumsum(), position_m=position_m)
        return rows[rows.time_s.between(*_SHOWN_S) & (rows.position_m > -_SHOWN_M)]

    sentence = (
        f"At a signal in SUMO, where each line is a car, the calibrated drivers average "
        f"{3.6 * ours.speed_mps.mean():.0f} km/h and queue {standing_gaps(ours)} apart, while "
        f"SUMO's own average {3.6 * sumos.speed_mps.mean():.0f} km/h and queue "
        f"{standing_gaps(sumos)} apart."
    )
    draw = partial(overview.at_a_signal, model, approach(ours), approach(sumos))
    return Section("A town junction", [Picture("junction", sentence, draw)])


def forecast_section(truth: pd.DataFrame, feed: pd.DataFrame, forecasts: pd.DataFrame) -> Section:
    """All three tables have `vehicle_id` and `time_s`."""
    last = forecasts[forecasts.ahead_s == forecasts.ahead_s.max()].round({"time_s": 3})
    last = last.merge(truth.round({"time_s": 3}), on=["vehicle_id", "time_s"])
    sentence = (
        f"Fed by a noisy sensor, the live service forecasts the gap {last.ahead_s.max():g} s ahead "
        f"with a median error of {(last.gap_m_q50 - last.gap_m).abs().median():.1f} m, and its 90% "
        f"band holds {last.gap_m.between(last.gap_m_q5, last.gap_m_q95).mean():.0%} of "
        f"{len(last):,} outcomes."
    )
    car = truth.vehicle_id.iloc[0]
    shown = (
        t[(t.vehicle_id == car) & (t.time_s <= _FORECASTS_SHOWN_S)]
        for t in (truth, feed, forecasts)
    )
    draw = partial(overview.forecast_fans, *shown)
    return Section("A live forecast", [Picture("forecast", sentence, draw)])


def glance_section(study: StudyResults) -> Section:
    cells = study.cells
    hardest = cells[cells.braking_mps2 == cells.braking_mps2.max()].sort_values("glance_s")
    looking, away = hardest.iloc[0], hardest.iloc[-1]
    sentence = (
        f"When the car ahead brakes at {away.braking_mps2:g} m/s², a glance away of "
        f"{away.glance_s:g} s takes the probability of a crash from "
        f"{share_text(looking.p_collision)} to {share_text(away.p_collision)}."
    )
    return Section(
        "A glance away", [Picture("glance", sentence, partial(risk.risk_by_glance, study))]
    )
