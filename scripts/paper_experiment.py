"""The experiment of Zhang, Wu and Sun (arXiv:2506.14762), section 4, on any recordings.

It takes a random 100 pairs of over 50 s, fits each size of the paper, and writes the models, a
report on each, and the paper's two tables as tables.md.
"""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import fhmm_idm
from fhmm_core.data.loading import load_table
from fhmm_core.data.reading import Recordings
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_idm.cli.terminal import plain_warnings, progress_display

SIZES = ((1, 1), (2, 2), (5, 1), (1, 5), (5, 5))  # regimes, scenarios
TABLES = {
    "regimes": ["v_f", "s0", "T", "a_max", "b", "sigma", "share"],
    "scenarios": ["speed_mps", "relative_speed_mps", "gap_m", "share"],
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("data", nargs="+", help="files or folders that need no options to be read")
    parser.add_argument("-o", "--output", type=Path, default="paper", help="the folder to write")
    parser.add_argument("--preset", default="paper-fixed", help="or paper, or drive")
    parser.add_argument("--pairs", type=int, default=100, help="at most")
    parser.add_argument("--min-duration", type=float, default=50, help="of a pair, in seconds")
    parser.add_argument("--chains", type=int, default=2, help="independent ones")
    parser.add_argument("--burn-in", type=int, default=6000, help="sweeps a chain to discard")
    parser.add_argument("--draws", type=int, default=2000, help="sweeps a chain to keep")
    parser.add_argument("--seed", type=int, default=0, help="for the pairs and the chains")
    parser.add_argument("--no-reports", action="store_true", help="write only models and tables")
    return parser.parse_args()


def table(summaries: dict[str, fhmm_idm.Summary], noun: str) -> str:
    columns = TABLES[noun]
    rows = [["size", noun[:-1], *columns], ["---"] * (len(columns) + 2)]
    for size, summary in summaries.items():
        for number, row in getattr(summary, noun).iterrows():
            rows.append([size, str(number), *(f"{row[column]:.2f}" for column in columns)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def main() -> None:
    given = arguments()
    recordings = Recordings(given.data, ReadingOptions(min_duration_s=given.min_duration))
    episodes = load_table(recordings)
    ids = np.random.default_rng(given.seed).permutation(episodes.episode_id.unique())
    episodes = episodes[episodes.episode_id.isin(ids[: given.pairs])]
    print(f"{episodes.episode_id.nunique()} of {len(ids)} pairs are used.")
    shared = {
        name: getattr(given, name) for name in ("preset", "chains", "burn_in", "draws", "seed")
    }
    summaries = {}
    for regimes, scenarios in SIZES:
        print(size := f"{regimes} x {scenarios}", flush=True)
        path = given.output / f"{regimes}x{scenarios}.nc"
        with progress_display() as progress:
            model = fhmm_idm.calibrate(
                episodes, path, regimes=regimes, scenarios=scenarios, progress=progress, **shared
            )
            if not given.no_reports:
                page = path.with_suffix(".html")
                fhmm_idm.write_report(path, recordings, page, progress=progress)  # with positions
        summaries[size] = fhmm_idm.summarise(model)
    print(text := "\n".join(table(summaries, noun) for noun in TABLES))
    (given.output / "tables.md").write_text(text)


if __name__ == "__main__":
    try:
        with plain_warnings():
            main()
    except fhmm_idm.FhmmError as error:
        raise SystemExit(f"Error: {error}") from None
