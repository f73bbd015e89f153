"""SUMO's own FCD output as recordings."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.rollout.synthetic import simulated_episodes

LEADERS = ["--fcd-output.max-leader-distance", "150"]


def record(model, folder, name, *options, end_s=60):
    options = ["--fcd-output", str(folder / name), "--end", str(end_s), *options]
    fhmm_idm.simulate(model, "ring", folder / "run", seed=1, sumo_options=options)
    return folder / name


@pytest.mark.parametrize(
    ("name", "options"), [("fcd.xml.gz", LEADERS), ("fcd.csv", LEADERS), ("bare.xml", [])]
)
def test_fcd_holds_what_the_drivers_saw(tmp_path, truth, name, options):
    path = record(truth, tmp_path, name, "--precision", "6", *options)
    fcd = fhmm_idm.convert(path, vehicle_length_m=4.5).episodes
    own = fhmm_idm.convert(tmp_path / "run" / "trajectories.csv").episodes
    assert fcd.episode_id.nunique() == own.episode_id.nunique() > 10
    both = pd.merge(fcd, own, on=["episode_id", "time_s"])
    assert len(both) > 0.98 * len(own)
    for column in ("speed_mps", "gap_m", "relative_speed_mps"):
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], atol=0.02)


@pytest.mark.parametrize(
    "preset", ["persistent", pytest.param("drive", marks=pytest.mark.thorough)]
)
def test_a_model_calibrated_on_fcd_drives_like_the_one_that_made_it(tmp_path, truth, preset):
    fcd = record(truth, tmp_path, "fcd.xml", *LEADERS, end_s=240)
    settings = {"regimes": 3, "scenarios": 1, "chains": 2, "burn_in": 100, "draws": 100}
    fitted = fhmm_idm.calibrate(fcd, preset=preset, tuning_rounds=0, **settings)
    leaders = simulated_episodes(truth, 20, 60, seed=5)

    def mean_gaps_m(model):
        rollouts = fhmm_idm.replay(model, leaders, runs=40)
        return rollouts.groupby(["episode_id", "time_s"]).gap_m.mean()

    errors = mean_gaps_m(fitted) / mean_gaps_m(truth) - 1
    assert errors.abs().mean() < 0.1
    if preset == truth.preset:
        np.testing.assert_allclose(fitted.mean.theta[:, 2], truth.mean.theta[:, 2], rtol=0.15)
