"""The results of replications, in the terminal."""

from fhmm_idm.cli.terminal import print_json, print_table
from fhmm_idm.report import replication_text as text
from sumo_plugin.replication.results import Replications

_MOST_COUNTS = 15


def print_replications(results: Replications) -> None:
    headers, rows = text.measure_rows(results)
    cells = [[f"{mean} ({more})" if more else mean for mean, more in row] for row in rows]
    print(text.setting_text(results), end="\n\n")
    print_table("Means, with 95% intervals", headers, cells)
    if (counts := results.counts) is not None:
        headers, lines = text.count_rows(counts)
        worst = f"; the worst {_MOST_COUNTS}" * (len(lines) > _MOST_COUNTS)
        print_table(f"Counts, in vehicles an hour{worst}", headers, lines[:_MOST_COUNTS], 2)
        print(f"{text.geh_text(counts)}.")


def print_replications_as_json(results: Replications) -> None:
    tables = {"measures": results.measures, "runs": results.runs, "counts": results.counts}
    print_json(
        {name: value for name, value in results.record.items() if name != "settings"}
        | {
            name: table.astype(object).where(table.notna(), None).to_dict("records")
            for name, table in tables.items()
            if table is not None
        }
    )
