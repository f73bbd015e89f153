"""fhmm-idm summary"""

import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import fhmm_idm
from fhmm_idm.cli.arguments import JsonOption, ModelArgument
from fhmm_idm.cli.terminal import print_json, print_table, say
from fhmm_idm.report.model_text import (
    REGIME_HEADERS,
    SCENARIO_HEADERS,
    fit_text,
    starts_text,
    summary_text,
)

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 80


def summary(model: ModelArgument, json: JsonOption = False) -> None:
    """Show a model's regimes and scenarios, and how far the fit can be trusted."""
    result = fhmm_idm.summarise(model)
    if json:
        print_json(result.to_dict())
    else:
        print_summary(result)
    for warning in result.warnings:
        say(f"Warning: {warning}")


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
    print("\n".join(textwrap.fill(line, _WIDTH) for line in starts_text(fit)))
    print(
        f"{fit_text(fit)}\n"
        f"Highest R-hat {fit['r_hat']:.3f} ({fit['r_hat_of']}); fewest effective draws "
        f"{fit['effective_draws']:,.0f} ({fit['effective_draws_of']})."
    )


def _rows(table: "pd.DataFrame", columns: Mapping[str, str]) -> Iterator[list[str]]:
    """A few lines a label: the posterior mean, the ends of its interval, and any tuned value."""
    lines = {"": "mean", "_low": "5%", "_high": "95%"} | (
        {"_tuned": "tuned"} if "T_tuned" in table else {}
    )
    for number, row in table.iterrows():
        name = "\n".join(textwrap.wrap(row["name"], 14))
        cells = [
            "\n".join(
                summary_text(row[column + end], column) for end in lines if column + end in row
            )
            for column in columns
        ]
        yield [str(number), name, "\n".join(lines.values()), *cells]
