"""fhmm-idm summary"""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import fhmm_idm
from fhmm_idm.cli.arguments import JsonOption, ModelArgument
from fhmm_idm.cli.terminal import print_json, print_table, say

if TYPE_CHECKING:
    import pandas as pd

_TIME = {"share": "share\n%", "dwell_s": "dwell\ns"}
_REGIME_COLUMNS = {
    "v_f": "v_f\nm/s",
    "s0": "s0\nm",
    "T": "T\ns",
    "a_max": "a_max\nm/s2",
    "b": "b\nm/s2",
    "sigma": "sigma\nm/s2",
} | _TIME
_SCENARIO_COLUMNS = {
    "speed_mps": "speed\nm/s",
    "relative_speed_mps": "closing\nm/s",
    "gap_m": "gap\nm",
} | _TIME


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
        ("Regimes, from the shortest desired gap to the longest", result.regimes, _REGIME_COLUMNS),
        ("Scenarios, from the slowest to the fastest", result.scenarios, _SCENARIO_COLUMNS),
    ):
        print_table(title, ["", "", "", *columns.values()], _rows(table, columns), text_columns=2)
    fit = result.fit
    if tuning := fit["tuning"]:
        print(
            f"Drivers use the tuned values. Their own factor on s0 and T has a lasting part "
            f"(log sd {tuning['lasting_sd']:.2f})\nand a part that drifts (log sd "
            f"{tuning['drift_sd']:.2f}, over {tuning['drift_time_s']:.0f} s)."
        )
    print(
        f"Preset {fit['preset']}; {fit['episodes']:,} episodes, {fit['rows']:,} rows of "
        f"{fit['step_s']:g} s; {len(fit['chains_kept'])} of {fit['chains']} chains kept, "
        f"{fit['draws']:,} draws each.\n"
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
            "\n".join(_figure(row[column + end], column) for end in lines if column + end in row)
            for column in columns
        ]
        yield [str(number), name, "\n".join(lines.values()), *cells]


def _figure(value: float, column: str) -> str:
    if math.isnan(value):
        return "-"
    if abs(value) >= 1000:
        return f"{value:.3g}"
    if column == "share":
        return f"{100 * value:.1f}"
    return f"{value:.{ {'sigma': 4, 'dwell_s': 1, 'v_f': 1}.get(column, 2) }f}"
