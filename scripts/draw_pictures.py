"""Draw the pictures of the README and the tutorials into docs/images.

usage: draw_pictures.py I80-TRAIN.csv FOLDER

FOLDER is the one in which all three tutorials have been followed.
"""

import shutil
import sys
from pathlib import Path

import pandas as pd

import fhmm_idm
from fhmm_idm import figures

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def telling_episode(recordings: Path) -> pd.DataFrame:
    """Of those in which three regimes each hold a sixth of the time, the plainest to read."""
    table = pd.read_csv(recordings)
    labels = fhmm_idm.label("default", table).merge(table, on=["episode_id", "time_s"])
    shares = pd.crosstab(labels.episode_id, labels.regime, normalize="index")
    varied = labels[labels.episode_id.isin(shares.index[(shares > 1 / 6).sum(axis=1) >= 3])]
    plainness = varied.groupby("episode_id").apply(lambda rows: rows.regime.corr(rows.gap_m))
    return table[table.episode_id == plainness.idxmax()]


def main() -> None:
    recordings, folder = map(Path, sys.argv[1:])
    regimes = figures.gap_timelines("default", telling_episode(recordings))
    regimes.axes[0].set_title("", loc="left")
    for name, figure in {
        "regimes": regimes,
        "glance": figures.risk_by_glance(fhmm_idm.study("default", "glance", folder / "glance")),
        "tutorial-check": figures.conversion_check(pd.read_csv(folder / "episodes.csv")),
        "tutorial-counts": figures.counts_compared(folder / "study"),
        "tutorial-replications": figures.replications_compared(folder / "study"),
        "tutorial-collisions": figures.collision_maps(folder / "without"),
        "tutorial-assistant": figures.drivers_compared(folder / "with"),
        "tutorial-boundary": figures.safe_boundary(folder / "saved"),
    }.items():
        figure.savefig(IMAGES / f"{name}.png", dpi=100)
    shutil.copy(folder / "warning.png", IMAGES / "tutorial-warning.png")


if __name__ == "__main__":
    main()
