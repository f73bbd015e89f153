"""The questions to ask of a model, with their answers."""

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import Episodes
from fhmm_core.diagnostics.convergence import CONVERGED_R_HAT, convergence
from fhmm_core.diagnostics.findings import about_chains, about_values
from fhmm_core.model.records import Model
from fhmm_core.model.scenarios import NOTABLE_OUTSIDE_SHARE, outside_share
from fhmm_idm.report.model_text import best_rival, number_text
from fhmm_idm.report.page import Card, Mood
from fhmm_idm.report.regime_text import doubts, is_measured

_CLEAR_STANDARD_ERRORS = 2


def chains_card(model: Model) -> Card:
    worst, chains, kept = convergence(model), len(model.kept), int(model.kept.sum())
    if chains == 1:
        answer = "Unknown: there was one chain"
    elif kept < chains:
        answer = f"No: {kept} of {chains} chains {'is' if kept == 1 else 'are'} used"
    elif worst.r_hat > CONVERGED_R_HAT:
        answer = "Roughly: they need more draws"
    else:
        answer = "Yes, both" if chains == 2 else f"Yes, all {chains}"
    figures = (
        f"Among those used, R-hat is at most {worst.r_hat:.3f}, with at least "
        f"{worst.effective_draws:,.0f} effective draws."
    )
    mood: Mood = "good" if answer.startswith("Yes") else "doubt"
    return Card("Did the chains agree?", answer, mood, [figures, *about_chains(model)])


def driving_card(validation: pd.DataFrame | None, seen: bool, cautions: list[str]) -> Card:
    """`seen` says that the model was trained on some of the episodes that it is scored on."""
    question = "Does it drive better than the baselines?"
    if validation is None or len(validation) < 2:
        how = "Give the report two or more episodes that were held out of the fit."
        return Card(question, "Not measured", "plain", cautions or [how])
    own, (rival, lead_m, error_m) = validation.iloc[0], best_rival(validation)
    clear = abs(lead_m) > _CLEAR_STANDARD_ERRORS * error_m
    answer = "No clear difference" if not clear else "Yes" if lead_m > 0 else "No"
    details = [
        f"Over whole episodes, its gap error (CRPS) is {own.gap_crps_m:.2f} m, and that of the "
        f"best baseline, {rival}, {own.gap_crps_m + lead_m:.2f} m. The difference has a "
        f"standard error of {error_m:.2f} m.",
        f"Five seconds ahead it is {own.forecast_crps_m:.2f} m, and at best "
        f"{validation.forecast_crps_m.iloc[1:].min():.2f} m for a baseline."
        if np.isfinite(own.forecast_crps_m)
        else "The episodes are too short to score forecasts.",
        f"Its 90% band holds {own.gap_coverage_90:.0%} of the recorded gaps, and "
        f"{own.collision_share:.1%} of its runs collide.",
        *cautions,
    ]
    if seen:
        return Card(question, f"{answer}, on its training data", "doubt", details)
    return Card(question, answer, "good" if answer == "Yes" else "doubt", details)


def regimes_card(validation: pd.DataFrame | None) -> Card:
    question = "Are its regimes real?"
    if validation is None or not is_measured(own := validation.iloc[0]):
        how = "Give the report two or more episodes, with 20 s of driving or more."
        return Card(question, "Not measured", "plain", [how])
    figures = (
        f"They change {own.switches_per_minute:.1f} times a minute. Their agreement (kappa) is "
        f"{number_text(own.kappa_under_noise, '.2f')} through a noisy sensor, and "
        f"{number_text(own.kappa_between_fits, '.2f')} between fits to two halves of the drivers."
    )
    if found := doubts(own):
        return Card(question, "In doubt", "doubt", [*found, figures])
    return Card(question, "Yes: they last, and are found again", "good", [figures])


def limits_card(model: Model, episodes: Episodes | None) -> Card:
    lowest, highest = model.training.lowest, model.training.highest
    details = [
        f"It saw gaps of {max(lowest[2], 0):.1f} to {highest[2]:.0f} m, and closing speeds of "
        f"{lowest[1]:.1f} to {highest[1]:.1f} m/s. Free roads and emergencies are driven by fixed "
        "rules, not learned ones.",
        *about_values(model),
    ]
    share = 0.0
    if episodes is not None:
        share = outside_share(model, episodes.situation)
        details.insert(
            1, f"{share:.1%} of these recordings' rows lie outside the calibrated range."
        )
    answer = f"Outside {max(lowest[0], 0):.0f} to {highest[0]:.0f} m/s, and in emergencies"
    mood: Mood = "doubt" if share > NOTABLE_OUTSIDE_SHARE else "plain"
    return Card("Where should it not be trusted?", answer, mood, details)
