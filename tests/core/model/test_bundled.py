"""The bundled models."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.model.file import BUNDLED_MODELS


def test_default_has_five_distinct_regimes_in_use_and_nothing_to_warn_of():
    summary = fhmm_idm.summarise("default")
    assert summary.regimes.name.tolist() == ["very close", "close", "medium", "far", "very far"]
    assert summary.regimes.share.min() > 0.05
    assert (summary.regimes.T_low.to_numpy()[1:] > summary.regimes.T_high.to_numpy()[:-1]).all()
    assert (summary.fit["chains_kept"], summary.warnings) == ([1, 2, 3, 4], [])
    assert BUNDLED_MODELS["default"].stat().st_size < 500_000


def test_the_first_default_drives_as_it_did_in_its_release():
    time_s = np.arange(300) / 5
    leader_mps = np.clip(6 + 8 * np.sin(time_s / 6), 0, None)
    rows = {"time_s": time_s, "speed_mps": leader_mps, "relative_speed_mps": 0, "gap_m": 12}
    runs = fhmm_idm.replay("default-0.1", pd.DataFrame({"episode_id": "waves", **rows}), runs=5)
    assert runs.gap_m.mean() == pytest.approx(18.458178, rel=0.005)
