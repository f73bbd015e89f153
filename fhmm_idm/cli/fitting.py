"""The commands that fit a model and describe it: calibrate, select, summary and adjust."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import fhmm_idm
from fhmm_core.support.errors import InputError
from fhmm_idm.cli import arguments
from fhmm_idm.cli.arguments import JsonOption, ModelArgument
from fhmm_idm.cli.terminal import INTERRUPTED, print_json, print_table, progress_display, say
from fhmm_idm.report.model_text import (
    REGIME_HEADERS,
    SCENARIO_HEADERS,
    driver_rows,
    fit_text,
    number_text,
    prior_text,
    starts_text,
    summary_text,
    tuning_text,
)

if TYPE_CHECKING:
    import pandas as pd

CountsOption = Annotated[str, Option(help="Numbers to try, such as 3, 1-6 or 1,3,5.")]
_COLUMNS = {
    "log_likelihood": "log-\nlikelihood",
    "behind": "behind\nthe best",
    "behind_se": "standard\nerror",
    "log_score": "acceleration\nalone",
}
_WIDTH = 80
_SETTINGS = "Values that `summary` lists, such as wait_s=1.2. A rule may be set to off."


def calibrate(
    data: arguments.DataArgument,
    output: Annotated[Path, Option("--output", "-o", help="The model file to write (.nc).")],
    preset: arguments.PresetOption = None,
    regimes: Annotated[int, Option(help="Ways of driving, 1 to 10.")] = 5,
    scenarios: Annotated[int, Option(help="Kinds of traffic situation, 1 to 10.")] = 5,
    chains: Annotated[int, Option(help="The number of independent chains.")] = 4,
    burn_in: Annotated[int, Option(help="Sweeps to discard in each chain.")] = 500,
    draws: Annotated[int, Option(help="Sweeps to keep in each chain.")] = 1000,
    tuning_rounds: Annotated[
        int | None,
        Option(
            help="Rounds of closed-loop tuning; 0 for none.",
            show_default="30; 60 for drive; 0 for the paper's",
        ),
    ] = None,
    seed: arguments.SeedOption = 0,
    resume: Annotated[bool, Option("--resume", help="Continue a fit that was stopped.")] = False,
    priors: Annotated[Path | None, Option(help="A TOML file that overrides the preset.")] = None,
    step: arguments.StepOption = 0.2,
    workers: arguments.WorkersOption = None,
    scheduler: arguments.SchedulerOption = None,
) -> None:
    """Fit a model to recorded car-following. Ctrl-C keeps the draws so far."""
    try:
        with progress_display() as progress:
            model = fhmm_idm.calibrate(
                data,
                output,
                preset=preset,
                regimes=regimes,
                scenarios=scenarios,
                chains=chains,
                burn_in=burn_in,
                draws=draws,
                tuning_rounds=tuning_rounds,
                seed=seed,
                priors=priors,
                step_s=step,
                resume=resume,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt:
        say("Stopped before there was a model; repeat the command with --resume to go on.")
        raise typer.Exit(INTERRUPTED) from None
    print_summary(fhmm_idm.summarise(model))
    say(f"Wrote {output}.")
    if model.interrupted:
        raise typer.Exit(INTERRUPTED)


def select(
    data: arguments.DataArgument,
    regimes: CountsOption = "1-6",
    scenarios: CountsOption = "1-6",
    preset: arguments.PresetOption = None,
    step: arguments.StepOption = 0.2,
    seed: arguments.SeedOption = 0,
    workers: arguments.WorkersOption = None,
    scheduler: arguments.SchedulerOption = None,
    json: arguments.JsonOption = False,
) -> None:
    """Compare numbers of regimes and scenarios by their score on held-out episodes."""
    from fhmm_core.diagnostics.summary import table_records
    from fhmm_core.model.presets import DEFAULT_PRESET

    with progress_display() as progress:
        table = fhmm_idm.select(
            data,
            regimes=_counts("--regimes", regimes),
            scenarios=_counts("--scenarios", scenarios),
            preset=preset or DEFAULT_PRESET,
            step_s=step,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if json:
        print_json(table_records(table))
        return
    rows = (
        [*map(str, size), *(number_text(row[name], ".3f") for name in _COLUMNS), "*" * row.chosen]
        for size, row in table.iterrows()
    )
    headers = ["regimes", "scenarios", *_COLUMNS.values(), ""]
    print_table("Held-out log density a row; higher is better", headers, rows, text_columns=0)
    chosen = table.chosen.idxmax()
    print(
        "* The smallest within one standard error of the best: "
        f"--regimes {chosen[0]} --scenarios {chosen[1]}"
    )
    if chosen == table.index[-1] and len(table) > 1:
        print(
            "It is the largest that was tried. More states often go on describing real recordings "
            "better without driving better; `fhmm-idm validate` measures the driving."
        )


def _counts(option: str, text: str) -> list[int]:
    counts: list[int] = []
    for part in text.split(","):
        if not (ends := re.fullmatch(r" *(\d{1,3})(?: *- *(\d{1,3}))? *", part)) or int(
            ends[1]
        ) > int(ends[2] or 999):
            raise InputError(f"{option} takes numbers such as 3, 1-6 or 1,3,5, not {text!r}.")
        counts += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return counts


def summary(model: ModelArgument, json: JsonOption = False) -> None:
    """Show a model's driver, regimes and scenarios, and how far the fit can be trusted."""
    result = fhmm_idm.summarise(model)
    if json:
        print_json(result.to_dict())
    else:
        headers, *rows = driver_rows(result.driver)
        title = "The driver's values, which `fhmm-idm adjust` can set"
        print_table(title, headers, rows, text_columns=len(headers))
        print_summary(result)
    for warning in result.warnings:
        say(f"Warning: {warning}")


def adjust(
    model: ModelArgument,
    settings: Annotated[list[str], typer.Argument(metavar="NAME=VALUE...", help=_SETTINGS)],
    output: Annotated[Path, Option("--output", "-o", help="The model file to write (.nc).")],
) -> None:
    """Write a copy of a model in which some of its driver's values are your own."""
    values: dict[str, float | str] = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or name in values:
            raise InputError(f"Give each value once, as NAME=VALUE, unlike {setting!r:.60}.")
        values[name] = text
        with suppress(ValueError):  # which `adjust` explains
            values[name] = float(text)
    driver = fhmm_idm.summarise(fhmm_idm.adjust(model, values, output)).driver
    headers, *rows = driver_rows(driver.loc[list(values)])
    print_table("The new values", headers, rows, text_columns=len(headers))
    say(f"Wrote {output}.")


def print_summary(result: "fhmm_idm.Summary") -> None:
    for title, table, columns in (
        ("Regimes, from the shortest desired gap to the longest", result.regimes, REGIME_HEADERS),
        ("Scenarios, from the slowest to the fastest", result.scenarios, SCENARIO_HEADERS),
    ):
        print_table(title, ["", "", "", *columns.values()], _rows(table, columns), text_columns=2)
    for number, row in result.regimes.iterrows():
        line = f"{number}. {row['name']}: {row.description}"
        print(textwrap.fill(line, _WIDTH, subsequent_indent="   "))
    print()
    fit = result.fit
    if tuning := fit["tuning"]:
        line = "Labels use the mean values, and simulated drivers the tuned ones. Their gaps "
        line += f"differ between drivers (log sd {tuning['lasting_sd']:.2f})"
        if drift_sd := tuning["drift_sd"]:
            line += f", and drift (log sd {drift_sd:.2f}, over {tuning['drift_time_s']:.0f} s)"
        print(textwrap.fill(f"{line}.", _WIDTH))
    print(
        "\n".join(
            textwrap.fill(line, _WIDTH)
            for line in (prior_text(fit), *starts_text(fit), tuning_text(fit))
        )
    )
    print(
        f"{fit_text(fit)}\n"
        f"Highest R-hat {fit['r_hat']:.3f} ({fit['r_hat_of']}); fewest effective draws "
        f"{fit['effective_draws']:,.0f} ({fit['effective_draws_of']})."
    )


def _rows(table: "pd.DataFrame", columns: Mapping[str, str]) -> Iterator[list[str]]:
    """A few lines a label: the posterior mean, the ends of its interval, and what else it has."""
    lines = {"": "mean", "_low": "5%", "_high": "95%"}
    lines |= {f"_{name}": name for name in ("tuned", "prior", "moved") if f"T_{name}" in table}
    for number, row in table.iterrows():
        if row["name"] == "empty":  # its values only repeat the prior
            yield [str(number), "empty", *[""] * (len(columns) + 1)]
            continue
        name = "\n".join(textwrap.wrap(row["name"], 14))
        cells = [
            "\n".join(
                summary_text(row[column + end], "moved" if end == "_moved" else column)
                for end in lines
                if column + end in row
            )
            for column in columns
        ]
        yield [str(number), name, "\n".join(lines.values()), *cells]
