"""The column `following`, and the regimes of cars that are far behind, offline and live."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm

TIME_S = np.arange(100) / 10


def rows(speed_mps, relative_speed_mps, gap_m):
    columns = {"speed_mps": speed_mps, "relative_speed_mps": relative_speed_mps, "gap_m": gap_m}
    return pd.DataFrame({"episode_id": "car", "time_s": TIME_S, **columns})


# Each has whether it is following, if that is plain, and whether the closest regime may hold it.
CASES = {
    "a second behind": (rows(20, 0, 20), True, True),
    "standing in a queue": (rows(0, 0, 3), True, True),
    "speeding up, 70 m behind": (rows(21 + 0.9 * TIME_S, 0, 70), None, False),
    "dropping back from 90 m": (rows(34 + 0.4 * TIME_S, -4, 90 + 4 * TIME_S), False, False),
    "four seconds behind": (rows(30, 0, 120), False, False),
    "closing fast from as far": (rows(30, 10, 150 - 10 * TIME_S), True, True),
}


@pytest.mark.parametrize("is_older", [False, True])
def test_a_car_far_behind_is_free_and_not_in_the_closest_regime(model, is_older):
    name = "default" if is_older else model
    with fhmm_idm.serve(name, "127.0.0.1:0") as server, fhmm_idm.connect(server.address) as client:
        for case, (table, following, may_be_closest) in CASES.items():
            with client.stream() as stream:
                live = stream.send(table)[::2].reset_index()
            offline = [fhmm_idm.label(name, table, method=m) for m in ("filter", "smooth", "path")]
            for labels in (live, *offline):
                assert following is None or (labels.following == following).all(), case
                assert may_be_closest or is_older or labels.regime.min() > 1, case
            np.testing.assert_allclose(live.p_regime_1, offline[0].p_regime_1, atol=1e-5)


def test_an_older_model_still_labels_a_far_car_as_it_did():
    labels = fhmm_idm.label("default-0.2", CASES["speeding up, 70 m behind"][0], method="filter")
    assert (labels.regime == 1).mean() > 0.5


def test_a_car_with_no_leader_is_not_following(client):
    table = rows(20, 0, np.where(TIME_S < 5, 20, np.inf))
    assert client.stream().send(table).following.tolist() == (TIME_S < 5).tolist()
