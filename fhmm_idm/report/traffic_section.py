"""The part of a model's report that judges the traffic which its drivers make."""

from functools import partial

import pandas as pd

from fhmm_core.data.episodes import Episodes
from fhmm_core.evaluation.baselines import of_model
from fhmm_core.evaluation.platoon_measures import COLUMNS, ring_figures
from fhmm_core.evaluation.validation import MODEL, UNCHECKED
from fhmm_core.model.records import Model
from fhmm_idm.report import traffic_text
from fhmm_idm.report.drawing import platoons
from fhmm_idm.report.page import Card, Mood, Picture, Section, Table

_QUESTION = "Does it give back the recorded traffic?"


def traffic_parts(
    model: Model, episodes: Episodes | None, validation: pd.DataFrame | None, seen: bool, seed: int
) -> tuple[Card, Section]:
    """`seen` says that the model was trained on some of the episodes."""
    if validation is None:
        validation = pd.DataFrame(ring_figures([of_model(model)], model.step_s, seed), [MODEL])
    figures = validation.reindex(columns=COLUMNS).dropna(how="all").rename_axis("driver")
    if episodes is None or not traffic_text.has_platoons(figures):
        why = "Give the report recordings with platoons." if episodes is None else UNCHECKED
        return _unchecked(model, figures, why, seed)

    answer, details = traffic_text.platoon_verdict(figures.iloc[0])
    mood: Mood = "good" if answer == "Yes" else "doubt"
    card = Card(_QUESTION, answer + ", on its training data" * seen, mood, [details])
    headers, *rows = traffic_text.platoon_table(figures)
    diagrams = (
        "Each line is a car. The simulated run is the one of 20 with the median oscillation. Its "
        "drivers are random people, so compare the kind of waves, and not their times."
    )
    growth = (
        "Each car's oscillation: the standard deviation of its speed about its mean over a minute."
    )
    values = figures.dropna(axis=1, how="all").reset_index()
    given = model, episodes
    parts = (
        Picture("platoons", diagrams, partial(platoons.platoon_time_space, *given, seed=seed)),
        Table("traffic", traffic_text.PLATOON_LEGEND, headers, rows, values),
        Picture("oscillation", growth, partial(platoons.platoon_oscillation, *given, seed=seed)),
    )
    return card, Section("Traffic", parts)


def _unchecked(model: Model, figures: pd.DataFrame, why: str, seed: int) -> tuple[Card, Section]:
    verdict = traffic_text.ring_verdict(figures.iloc[0])
    headers, *rows = traffic_text.ring_table(figures)
    caption = f"{traffic_text.ring_title()}. The figures are medians over runs."
    drawn = "The model's drivers on that ring. Each line is a car."
    return Card(_QUESTION, "Unchecked", "doubt", [why, verdict]), Section("Traffic", [
        why,
        Table("ring", caption, headers, rows, figures.dropna(axis=1, how="all").reset_index()),
        Picture("standard-ring", drawn, partial(platoons.standard_ring, model, seed=seed)),
    ])  # fmt: skip
