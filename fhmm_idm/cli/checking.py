"""The commands that hold a model against recordings: label, replay, validate and report."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fhmm_idm
from fhmm_idm.cli import arguments
from fhmm_idm.cli.arguments import DataArgument, ModelArgument, SeedOption
from fhmm_idm.cli.terminal import print_json, print_table, progress_display, say
from fhmm_idm.report import traffic_text
from fhmm_idm.report.model_text import VALIDATION_LEGEND, best_rival, number_text, validation_table
from fhmm_idm.report.regime_text import doubts, is_measured, regime_table

_METHODS = "smooth (given the whole episode), filter (given the past) or path (the most likely)."
_TRAINING = "Data to fit the baselines on; repeat it for more files."
_SUBJECT = "A model file, default, or the folder of a simulation or a study."
_DATA = "Recordings to label and drive, ideally not those of the fit."
_PAGE = Path("report.html")


def label(
    model: ModelArgument,
    data: DataArgument,
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to write.")],
    method: Annotated[str, Option(help=_METHODS)] = "smooth",
) -> None:
    """Give every recorded step its regime and scenario, with their probabilities."""
    from fhmm_core.data.loading import input_files
    from fhmm_core.support.text_tables import require_csv_output, write_csv

    require_csv_output(output, [model, *input_files(data)])
    labels = fhmm_idm.label(model, data, method=method)
    write_csv(labels.round(8), output)
    say(f"Wrote {len(labels):,} model-labelled rows to {output}.")


def replay(
    model: arguments.ModelArgument,
    data: arguments.DataArgument,
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to write.")],
    runs: arguments.RunsOption = 40,
    seed: arguments.SeedOption = 0,
    reaction_time: arguments.ReactionTimeOption = 0.0,
    driver: Annotated[
        str, Option(help="model, or human, who also looks away and brakes as people do.")
    ] = "model",
) -> None:
    """Drive simulated followers behind recorded leaders, with the collision guard off."""
    from fhmm_core.data.loading import input_files, load_episodes
    from fhmm_core.model.file import load_model
    from fhmm_core.rollout.replay import replay_in_parts
    from fhmm_core.support.text_tables import require_csv_output, write_csv

    require_csv_output(output, [model, *input_files(data)])
    loaded = load_model(model)
    episodes = load_episodes(data, loaded.step_s)
    parts = replay_in_parts(loaded, episodes, runs, seed, reaction_time, driver)
    write_csv((part.round(6) for part in parts), output)
    say(f"Wrote {runs:,} runs of {len(episodes.ids):,} episodes to {output}.")


def validate(
    model: arguments.ModelArgument,
    data: arguments.DataArgument,
    training: Annotated[
        list[Path] | None, Option(help=_TRAINING, show_default="each half of DATA in turn")
    ] = None,
    runs: arguments.RunsOption = 40,
    seed: arguments.SeedOption = 0,
    workers: arguments.WorkersOption = None,
    json: arguments.JsonOption = False,
) -> None:
    """Score a model on unseen recordings beside baselines: its pairs, traffic and regimes."""
    from fhmm_core.diagnostics.summary import table_records

    with progress_display() as progress:
        table = fhmm_idm.validate(
            model, data, training=training, runs=runs, seed=seed, workers=workers, progress=progress
        )
    if json:
        print_json(table_records(table))
        return
    headers, *rows = validation_table(table)
    print_table("Means over episodes", headers, rows)
    print(VALIDATION_LEGEND)
    if table.gap_crps_m.count() > 1:
        rival, lead_m, error_m = best_rival(table)
        print(
            f"The model's gap CRPS is {abs(lead_m):.2f} m {'below' if lead_m >= 0 else 'above'} "
            f"that of the best baseline, {rival} (standard error {number_text(error_m, '.2f')} m)."
        )
    own = table.iloc[0]
    if traffic_text.has_platoons(table):
        headers, *rows = traffic_text.platoon_table(table)
        print_table("\nDoes it give back the recorded traffic?", headers, rows)
        answer, figures = traffic_text.platoon_verdict(own)
        print(textwrap.fill(f"{answer}. {figures} {traffic_text.PLATOON_LEGEND}", 96))
    else:
        headers, *rows = traffic_text.ring_table(table)
        print_table(f"\nThe traffic is unchecked. {traffic_text.ring_title()}", headers, rows)
        print(traffic_text.ring_verdict(own))
    if is_measured(own):
        headers, *rows = regime_table(own)
        print_table("\nAre the regimes real?", headers, rows)
        print(" ".join(doubts(own)) or "They pass every check that could be made.")


def report(
    subject: Annotated[str, Argument(metavar="MODEL", help=_SUBJECT)],
    data: Annotated[list[Path] | None, Argument(metavar="[DATA...]", help=_DATA)] = None,
    output: Annotated[Path, Option("--output", "-o", help="The page to write.")] = _PAGE,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also save each figure and table here.")
    ] = None,
    figure_format: Annotated[str, Option(help="Save them as pdf, svg or png.")] = "pdf",
    seed: SeedOption = 0,
) -> None:
    """Write one HTML page on a model, a simulation or a study. It opens offline."""
    with progress_display() as progress:
        fhmm_idm.write_report(
            subject,
            data or None,
            output,
            figures=figures,
            figure_format=figure_format,
            seed=seed,
            progress=progress,
        )
    say(f"Wrote {output}{f', and its figures and tables to {figures}' if figures else ''}.")
