"""fhmm-idm convert"""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from fhmm_core.data.rows.account import Account
from fhmm_idm.cli.arguments import DataArgument, JsonOption
from fhmm_idm.cli.terminal import print_json, say
from fhmm_idm.report.model_text import counted

_LISTED_SOURCES = 12
_SAVE_LAYOUT = "Write the table's layout as TOML, even if reading fails."
_PLOT = "Draw speeds, gaps and the checks of physics, as .png, .svg or .pdf."


def convert(
    data: DataArgument,
    output: Annotated[Path, Option("--output", "-o", help="A .csv, .csv.gz or .parquet file.")],
    step: Annotated[
        float | None, Option(help="Resample to this step in seconds.", show_default="as recorded")
    ] = None,
    save_layout: Annotated[Path | None, Option(metavar="FILE", help=_SAVE_LAYOUT)] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help=_PLOT)] = None,
    json: JsonOption = False,
) -> None:
    """Turn trajectory files into the episode table, and account for every row."""
    from fhmm_core.data.conversion import convert_recordings
    from fhmm_core.data.loading import recordings

    if plot:
        from fhmm_core.support.files import require_writable
        from fhmm_idm.report.drawing.conversion import conversion_check
        from fhmm_idm.report.drawing.style import picture_format, save_figure

        picture_format(plot)
        require_writable(plot, recordings(data).paths())
    result = convert_recordings(recordings(data), output, step, save_layout)
    if plot:
        save_figure(conversion_check(result.episodes), plot)
    if json:
        print_json([asdict(account) for account in result.accounts])
    else:
        many = len(result.accounts) > _LISTED_SOURCES
        groups: dict[str, list[Account]] = {}
        for account in result.accounts:
            groups.setdefault(account.format if many else account.source, []).append(account)
        for group in groups.values():
            _print_accounts(group)
    table, count = result.episodes, sum(account.episodes for account in result.accounts)
    say(
        f"Wrote {len(table):,} rows in {counted(count, 'episode')} to "
        f"{output}. The median speed is {table.speed_mps.median():.2f} m/s, and the median gap "
        f"{table.gap_m.median():.2f} m."
    )
    if "platoon_id" in table:
        chained = table.episode_id[table.platoon_id.notna()].nunique()
        say(f"{chained:,} of the episodes form {counted(table.platoon_id.nunique(), 'platoon')}.")


def _print_accounts(accounts: list[Account]) -> None:
    first, others = accounts[0], len(accounts) - 1
    print(f"{first.source}{f' and {others:,} more' if others else ''}: {first.format}")
    if first.columns:
        pairs = (name if name == h else f"{name} = {h}" for name, h in first.columns.items())
        print(f"  {'columns':<10} {', '.join(pairs)}")
    for label, kind in (("corrected", "corrected"), ("assumed", "assumed"), ("note", "notes")):
        findings = Counter(finding for each in accounts for finding in getattr(each, kind))
        for finding, count in findings.most_common(_LISTED_SOURCES):
            label = label if first.rows else "because"
            print(f"  {label:<10} {finding}{f' ({count:,} files)' if others else ''}")
    if rows := sum(each.rows for each in accounts):
        width = len(f"{rows:,}")
        kept, episodes = sum(a.kept for a in accounts), sum(a.episodes for a in accounts)
        print(f"  {'read':<10} {rows:,} rows")
        print(f"  {'kept':<10} {kept:{width},} in {counted(episodes, 'episode')}")
        dropped = sum((Counter(each.dropped) for each in accounts), Counter[str]())
        for reason, count in dropped.most_common():
            where = "" if others else f", first in line {first.first_dropped[reason]}"
            print(f"  {'dropped':<10} {count:{width},} {reason}{where}")
    print()
