"""Two runs never write one output."""

import pytest

import fhmm_idm
from fhmm_core.support.files import claimed

QUICK = {"regimes": 1, "scenarios": 1, "chains": 1, "burn_in": 5, "draws": 10, "tuning_rounds": 0}


def test_a_second_fit_is_refused_at_its_start_and_the_first_ends_well(episodes, tmp_path):
    refused = []

    def start_another(*_):
        with pytest.raises(fhmm_idm.InputError, match="Another run is writing"):
            fhmm_idm.calibrate("never read.csv", tmp_path / "." / "m.nc")
        refused.append(True)

    for _ in range(2):
        fhmm_idm.calibrate(episodes, tmp_path / "m.nc", progress=start_another, **QUICK)
    assert refused
    assert [path.name for path in tmp_path.iterdir()] == ["m.nc"]


@pytest.mark.parametrize(
    ("run", "what"),
    [
        (fhmm_idm.study, "lead-braking"),
        (fhmm_idm.replicate, "ring"),
        (fhmm_idm.compare, ["ring", "junction"]),
    ],
)
def test_a_folder_that_is_being_written_is_refused(run, what, tmp_path):
    with claimed(tmp_path / "out"), pytest.raises(fhmm_idm.InputError, match="Another run"):
        run("default", what, tmp_path / "out")
    assert not list(tmp_path.iterdir())
