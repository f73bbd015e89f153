"""The real SUMO, on the bundled ring."""

import pytest

import fhmm_idm
from sumo_plugin.connection.process import explain_failure


def test_sumo_moves_the_cars_as_the_model_says_for_ten_minutes(model, tmp_path, monkeypatch):
    monkeypatch.setenv("SUMO_HOME", str(tmp_path / "another-sumo"))
    result = fhmm_idm.simulate(model, "ring", tmp_path)
    table = result.trajectories()
    assert result.summary["simulated_s"] == 600
    assert result.summary["collisions"] == 0
    assert len(table) == 60 * 3000
    assert set(table.regime) == {1, 2, 3}
    assert result.summary["overridden_share"] < 0.001
    # Bumper-to-bumper gaps and 4.5 m cars fill the ring exactly.
    assert table.groupby("time_s").gap_m.sum().to_numpy() == pytest.approx(730, abs=0.1)


def test_a_missing_system_library_says_what_to_install():
    printed = (
        "sumo: error while loading shared libraries: libGL.so.1: cannot open shared object file"
    )
    assert "libGL.so.1; on Debian or Ubuntu run" in str(explain_failure(printed))
