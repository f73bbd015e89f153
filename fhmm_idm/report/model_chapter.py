"""The report on a model, with or without recordings."""

from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fhmm_core.data.episode_table.resampling import resample
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import Data, load_episodes, load_table
from fhmm_core.diagnostics.convergence import CONVERGED_R_HAT, convergence
from fhmm_core.diagnostics.findings import about_chains, about_values
from fhmm_core.diagnostics.summary import Summary, summarise
from fhmm_core.evaluation.one_step import one_regime_model
from fhmm_core.evaluation.validation import compare
from fhmm_core.model.records import Model
from fhmm_core.model.scenarios import NOTABLE_OUTSIDE_SHARE, outside_share
from fhmm_core.support.errors import InputError, Progress, collected_warnings, warn
from fhmm_idm.report.drawing import posterior, recorded
from fhmm_idm.report.drawing.style import scenario_colours
from fhmm_idm.report.model_text import (
    REGIME_HEADERS,
    SCENARIO_HEADERS,
    VALIDATION_LEGEND,
    best_rival,
    counted,
    driver_rows,
    fit_text,
    number_text,
    prior_text,
    starts_text,
    summary_text,
    validation_table,
)
from fhmm_idm.report.page import Card, Cell, Chapter, Mood, Picture, Section, Table
from fhmm_idm.report.regime_text import CRITERIA, doubts, is_measured, regime_table
from fhmm_idm.report.traffic_section import traffic_parts
from fhmm_idm.report.traffic_text import has_platoons
from sumo_plugin.colours import REGIME_COLOURS

_SCORED_ROWS = 60_000
_CASES = 4
_CLEAR_STANDARD_ERRORS = 2


def model_chapter(
    title: str, model: Model, data: Data | None, seed: int, progress: Progress
) -> Chapter:
    episodes, table, remarks = None, None, list[str]()
    if isinstance(data, Episodes):
        episodes = load_episodes(data, model.step_s)
    elif data is not None:
        with collected_warnings() as remarks:
            table = load_table(data, places=True)
            episodes = resample(table, model.step_s)
    validation, seen, cautions = _validation(model, episodes, seed, progress)
    for remark in remarks + cautions:
        warn(remark)
    traffic_card, traffic = traffic_parts(model, episodes, validation, seen, seed)
    cards = [
        chains_card(model),
        regimes_card(validation),
        driving_card(validation, seen, cautions),
        traffic_card,
        limits_card(model, episodes),
    ]
    summary = summarise(model)
    sections = _of_the_posterior(model, summary)
    checked = validation is not None and has_platoons(validation)
    sections.insert(0 if checked else len(sections), traffic)
    if episodes is not None:
        sections.append(_of_the_regimes(model, episodes, validation))
        sections += _of_the_recordings(model, episodes, table, remarks)
    traces = "Chains that agree look alike, and each is a level band with no trend."
    sections.append(
        Section("Traces", [Picture("traces", traces, partial(posterior.traces, model))])
    )
    if episodes is not None:
        sections.append(_of_the_driving(model, episodes, validation, seed))
    headers, *rows = driver_rows(summary.driver)
    caption = "Beside the regimes, these make the driver. The command adjust can set each of them."
    values = Table("driver", caption, headers, rows, summary.driver.reset_index(), len(headers))
    sections.append(Section("The driver's values", [values]))
    size = f"{counted(model.regimes, 'regime')} x {counted(model.scenarios, 'scenario')}."
    return Chapter(title, f"{size} {fit_text(summary.fit)}", cards, sections)


def _validation(
    model: Model, episodes: Episodes | None, seed: int, progress: Progress
) -> tuple[pd.DataFrame | None, bool, list[str]]:
    if episodes is None or len(episodes.ids) < 2:
        return None, False, []
    part = episodes.at_most(_SCORED_ROWS, np.random.default_rng(seed))
    part = part if len(part.ids) > 1 else episodes.select([0, 1])
    seen = not set(episodes.fingerprints()).isdisjoint(model.training.episode_fingerprints)
    try:
        with collected_warnings() as cautions:
            table = compare(model, part, None, 40, seed, 1, progress, one_regime=False)
    except InputError as error:
        return None, seen, [str(error)]
    if part.rows < episodes.rows:
        cautions.append(f"A random part is scored: {part.rows / episodes.rows:.0%} of the rows.")
    return table, seen, cautions


def _of_the_posterior(model: Model, summary: Summary) -> list[Section]:
    regimes, scenarios = summary.regimes, summary.scenarios
    intervals = "Posterior means, with their 90% credible intervals below."
    tuned = " Drivers use the tuned values." if model.tuning else ""
    colours = scenario_colours(model.scenarios)
    sections = [
        Section("Regimes", [
            "A regime is a way of driving: one set of parameters of the Intelligent Driver Model. "
            "They are numbered from the shortest desired gap to the longest.",
            [f"Regime {n}, {row['name']}: {row.description}" for n, row in regimes.iterrows()],
            _label_table("regime", intervals + tuned, regimes, REGIME_HEADERS, REGIME_COLOURS),
            prior_text(summary.fit),
            " ".join(starts_text(summary.fit)),
            Picture("regimes", "The gap that each regime wants before tuning, and its share.",
                    partial(posterior.regimes, model)),
        ]),
        Section("Scenarios", [
            "A scenario is a kind of traffic situation: a cluster of speed v, relative speed Δv "
            "(positive when closing) and gap s. They are numbered from the slowest to the fastest.",
            _label_table("scenario", intervals, scenarios, SCENARIO_HEADERS, colours),
            Picture("scenario-covariances", "The spread of situations within each scenario.",
                    partial(posterior.scenario_covariances, model)),
            Picture("regimes-by-scenario", "How people drive in each scenario.",
                    partial(posterior.regimes_by_scenario, model)),
        ]),
        Section("Switching", [
            Picture("transitions", "The joint transition matrix. Within a coloured block the "
                    "regime stays, and only the scenario changes.",
                    partial(posterior.transitions, model)),
        ]),
    ]  # fmt: skip
    return sections if model.regimes * model.scenarios > 1 else sections[:-1]


def _label_table(
    noun: str, caption: str, table: pd.DataFrame, headers: Mapping[str, str], colours: Sequence[str]
) -> Table:
    def cell(row: pd.Series, column: str) -> Cell:
        mean, low, high = (summary_text(row[column + end], column) for end in ("", "_low", "_high"))
        below = "" if mean == "-" else f"{low} to {high}"
        if f"{column}_tuned" in row:
            below += f"\ntuned {summary_text(row[f'{column}_tuned'], column)}"
        if f"{column}_prior" in row:
            below += f"\nprior {summary_text(row[f'{column}_prior'], column)}"
        return Cell(mean, below)

    rows = [
        [
            Cell(str(number), row["name"].replace(", ", ",\n"), colour),
            *(cell(row, column) for column in headers),
        ]
        for (number, row), colour in zip(table.iterrows(), colours, strict=False)
    ]
    return Table(f"{noun}s", caption, [noun, *headers.values()], rows, table.reset_index())


def _of_the_regimes(model: Model, episodes: Episodes, validation: pd.DataFrame | None) -> Section:
    caption = (
        "The recorded gap of ten episodes, and behind it the regime that the whole episode "
        "suggests. The dashed line is the gap that this regime keeps at the follower's speed."
    )
    picture = Picture("gap-timelines", caption, partial(recorded.gap_timelines, model, episodes))
    if validation is None or not is_measured(validation.iloc[0]):
        return Section("Are the regimes real?", [picture])
    headers, *rows = regime_table(validation.iloc[0])
    caption = (
        "Labels are read once a second while the follower moves. A kappa is 1 for the same "
        "labels, and 0 for no more agreement than chance."
    )
    figures = validation.iloc[:1][list(CRITERIA)].reset_index()
    table = Table("regime-checks", caption, headers, rows, figures)
    return Section("Are the regimes real?", [table, picture])


def _of_the_recordings(
    model: Model, episodes: Episodes, table: pd.DataFrame | None, remarks: list[str]
) -> list[Section]:
    minutes = episodes.rows * model.step_s / 60
    overview = f"{counted(len(episodes.ids), 'episode')}, {minutes:,.0f} minutes in all."
    parts: list[str | list[str] | Picture] = [overview, *([remarks] if remarks else [])]
    if table is not None and table.position_m.notna().any():
        caption = "Time-space diagrams of the busiest lanes, by regime, scenario and speed."
        parts.append(Picture("time-space", caption, partial(recorded.time_space_of, model, table)))
    else:
        parts[0] = (
            f"{overview} They have no positions along a road, so there is no time-space diagram."
        )
    caption = "Up to 40 episodes for up to three minutes, by regime, scenario and speed."
    parts.append(Picture("timelines", caption, partial(recorded.timelines, model, episodes)))

    one_regime = cache(partial(one_regime_model, model, episodes))

    def draw(name: str) -> Figure:
        return recorded.case_study(model, episodes, name, one_regime=one_regime())

    method = (
        "The fitted acceleration is the IDM of the regimes that the whole episode suggests, so it "
        "describes and does not forecast. The one-regime IDM is fitted to these recordings with "
        "the same priors. The cases are spread evenly over the longer episodes, and show their "
        "first three minutes."
    )
    caption = "The background shows the regime above, and the scenario below."
    cases = (
        Picture(f"case-{number}", f"Case {number}. {caption}", partial(draw, name))
        for number, name in enumerate(recorded.spread(episodes, _CASES).ids, 1)
    )
    return [Section("The recordings", parts), Section("Case studies", [method, *cases])]


def _of_the_driving(
    model: Model, episodes: Episodes, validation: pd.DataFrame | None, seed: int
) -> Section:
    caption = "Simulated followers start from an episode's first row, and see only its leader."
    bands = Picture("gap-bands", caption, partial(recorded.gap_bands, model, episodes, seed=seed))
    if validation is None:
        return Section("Driving", [bands])
    headers, *rows = validation_table(validation)
    caption = f"Means over episodes. {VALIDATION_LEGEND}"
    method = (
        "Each baseline is fitted on one half of the episodes and scored on the other. The CRPS is "
        "the mean error of a forecast that may be uncertain; for a sure one, the plain error. "
        "All but SUMO's default adapt to the first gap, and in a forecast to the past. The ridge "
        "regression only forecasts."
    )
    return Section("Driving", [
        bands,
        Picture("baselines", method, partial(recorded.baselines, validation)),
        Table("validation", caption, headers, rows, validation.reset_index()),
    ])  # fmt: skip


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
