"""The demo's report on its query to a live server."""

import pandas as pd

from fhmm_core.model.names import regime_names
from fhmm_core.model.records import Model
from fhmm_idm.report.page import Card, Chapter, Section, Table


def service_chapter(
    title: str, model: Model, estimates: pd.DataFrame, forecast: pd.DataFrame
) -> Chapter:
    cards = [
        Card("How is this car being driven?", regime_text(model, estimates), "plain"),
        Card("What will its gap be?", gap_text(forecast), "plain"),
    ]
    rows = [
        [f"{row.ahead_s:g}"]
        + [
            f"{row[f'{name}_q50']:.1f} ({row[f'{name}_q5']:.1f} to {row[f'{name}_q95']:.1f})"
            for name in ("acceleration_mps2", "speed_mps", "gap_m")
        ]
        for _, row in forecast.iloc[::-3][::-1].iterrows()
    ]
    headers = ["seconds ahead", "acceleration m/s2", "speed m/s", "gap m"]
    table = Table(
        "forecast",
        "Medians and 90% bands, which include what the leader may do.",
        headers,
        rows,
        forecast,
    )
    subtitle = f"{len(estimates):,} rows of one car were streamed to a gRPC server on this machine."
    return Chapter(title, subtitle, cards, [Section("Forecast", [table])])


def regime_text(model: Model, estimates: pd.DataFrame) -> str:
    regime = int((last := estimates.iloc[-1]).regime)
    name, probability = regime_names(model)[regime - 1], last[f"p_regime_{regime}"]
    return f"Regime {regime} ({name}), with probability {probability:.2f}"


def gap_text(forecast: pd.DataFrame) -> str:
    last = forecast.iloc[-1]
    return f"{last.gap_m_q5:.1f} to {last.gap_m_q95:.1f} m after {last.ahead_s:g} s"
