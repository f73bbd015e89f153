import numpy as np
import pytest

import fhmm_idm
from fhmm_scenarios.engines.references import fsm_braking_mps2, fsm_counts_beside, rss_braking_mps2


def test_people_at_their_own_gaps_seldom_collide_and_need_no_reaction_time(default, tmp_path):
    parameters = {"speed_kmh": [50, 100], "braking_mps2": [4, 6], "max_braking_mps2": 7.6}
    study = {"scenario": "lead-braking", "drivers": ["human"], "runs": 2000, "duration_s": 10}
    cells = fhmm_idm.study(default, study | {"parameters": parameters}, tmp_path / "a").cells
    assert cells.query("braking_mps2 == 4").p_collision.max() < 0.001
    assert cells.query("braking_mps2 == 6").p_collision.max() < 0.01
    with pytest.raises(fhmm_idm.InputError, match="reaction_time_s is missing"):
        fhmm_idm.study(
            default, study | {"parameters": parameters}, tmp_path / "b", drivers=["model"]
        )


def test_risk_rises_with_the_glance_and_with_urgency(default, tmp_path):
    results = fhmm_idm.study(default, "glance", tmp_path, runs=200)
    risk = results.cells.pivot(index="glance_s", columns="braking_mps2", values="p_collision")
    assert np.diff(risk, axis=0).min() > -0.03
    # Beyond that, the leader looms fast enough to draw more drivers' eyes back.
    assert np.diff(risk[[2, 4, 6]], axis=1).min() > -0.03
    assert risk[8][1.5] > risk[4][1.5] + 0.3
    assert risk[6][0] < 0.05 < 0.5 < risk[6][3]
    assert len(fhmm_idm.figures.risk_by_glance(results).axes[0].lines) == 4
    follower = results.rerun(2 * 200).query("car == 'follower 1'").set_index("time_s")
    assert follower.eyes_away[0.2:0.9].all()


@pytest.mark.parametrize(("gap_m", "braking"), [(48.7, 7.59294), (48.8, 0)])
def test_rss_by_hand(gap_m, braking):
    """15 + 0.84375 + 22.25² / 12 - 10² / 12 = 48.766 m."""
    assert rss_braking_mps2(20.0, 10.0, gap_m, 0.0, 0.0, 0.75) == braking


@pytest.mark.parametrize(("side_gap_m", "alarmed"), [(2.86, True), (2.87, False)])
def test_rss_sideways_by_hand(side_gap_m, alarmed):
    """0.3 + 2.75 * 0.375 + 1.75² / 2 = 2.8625 m."""
    assert (rss_braking_mps2(20.0, 10.0, 5.0, side_gap_m, 1.0, 0.75) > 0) == alarmed


@pytest.mark.parametrize(
    ("acceleration", "ahead", "gap_m", "braking"),
    [
        (0, 20, 41, 0),  # proactive: 38.429 m is safe and 19.762 m is not, after 2 m are taken off
        (0, 20, 31.0952, 2),
        (0, 20, 21, 4),
        (0, 8, 24, 5),  # critical: 9 + 18 m is safe, and 9 + 12 m is not
        (0, 8, 20, 6),
        (-4, 18, 0.4, 6),  # it will have slowed enough, after 0.5 m
        (-4, 18, 0.6, 4),
    ],
)
def test_fsm_by_hand(acceleration, ahead, gap_m, braking):
    found = fsm_braking_mps2(20.0, *map(float, (acceleration, ahead, gap_m)), 0.75)
    assert found == pytest.approx(braking, abs=1e-3)


def test_fsm_counts_a_car_beside_only_if_it_gets_in_first():
    assert fsm_counts_beside(10.0, 20.0, 2.09, 1.0)
    assert not fsm_counts_beside(10.0, 20.0, 2.11, 1.0)
    assert not fsm_counts_beside(10.0, 20.0, 0.1, 0.0)


def test_rss_keeps_its_speed_and_then_brakes_with_its_jerk(run_study):
    parameters = {"speed_kmh": 72, "other_speed_kmh": 0, "gap_m": 50}  # it is alarmed at once
    results = run_study("ccr", parameters, drivers=["rss"], step_s=0.01, warm_up_s=1)
    speed_mps = results.rerun(0).query("car == 'follower 1'").set_index("time_s").speed_mps
    expected = [20, 20 - 12.65 * 0.5**2 / 2, 20 - 7.593 * (0.75 - 0.3)]
    np.testing.assert_allclose(speed_mps[[0.75, 1.25, 1.5]], expected, atol=0.05)


def test_a_car_that_comes_into_view_takes_a_response_time_that_falls_with_urgency(run_study):
    cases = [
        {"name": f"{kmh} {spare_s}", "speed_kmh": kmh, "ttc_s": kmh / 3.6 / (2 * 7.6) + spare_s}
        for spare_s in (0.2, 2)
        for kmh in (30, 50, 110)
    ]
    settings = {"drivers": ["human"], "runs": 300, "warm_up_s": 1, "duration_s": 8, "cases": cases}
    results = run_study("ccr", {"other_speed_kmh": 0, "glance_s": 0}, **settings)
    assert results.cells.p_collision[:3].min() >= 0.85
    assert results.cells.p_collision[3:].max() <= 0.15

    def response_s(run_id):
        follower = results.rerun(run_id).query("car == 'follower 1' and time_s >= 0")
        return follower.time_s[follower.acceleration_mps2 < -2].min()

    assert 0.2 <= response_s(300) < response_s(1200) < 2


def test_a_car_that_cuts_in_takes_one_too(run_study):
    """It is noticed after 0.8 s, and then needs 6.6 m of the 8.6 m that are left."""
    parameters = {"speed_kmh": 72, "other_speed_kmh": 36, "gap_m": 16.6, "lateral_speed_mps": 1}
    results = run_study("cut-in", parameters, drivers=["human"], runs=200, warm_up_s=0)
    assert results.cells.p_collision[0] >= 0.85
