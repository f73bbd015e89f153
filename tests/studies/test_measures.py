"""Measures and reference drivers against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

G = 9.81


@pytest.fixture
def driven_by(run_study):
    def run(controller, scenario, parameters, **settings):
        options = {"controllers": {"mine": controller}}
        return run_study(scenario, parameters, options, drivers=["mine"], **settings).runs()

    return run


def test_driving_into_a_standing_car(driven_by):
    parameters = {"speed_kmh": 36, "other_speed_kmh": 0, "gap_m": 52.37}
    run = driven_by(lambda view: 0, "ccr", parameters).iloc[0]
    assert run.collision
    assert run.collision_time_s == pytest.approx(5.237)
    assert run.impact_speed_mps == pytest.approx(10)
    assert run.time_exposed_s == pytest.approx(3)
    assert run.time_integrated_s2 == pytest.approx(3**2 / 2)
    assert (run.least_gap_m, run.least_ttc_s, run.greatest_drac_mps2) == (0, 0, math.inf)
    assert run.onset_gap_m == pytest.approx(52.37)


def test_steady_braking_behind_a_slower_car(driven_by):
    closing, braking, gap, threshold = 10, 3, 20, 3
    parameters = {"speed_kmh": 72, "other_speed_kmh": 36, "gap_m": gap}
    run = driven_by(lambda view: -braking, "ccr", parameters).iloc[0]
    # At the closing speed c, the gap is least + c² / (2 braking).
    least = gap - closing**2 / (2 * braking)
    lowest_closing = braking * (threshold - math.sqrt(threshold**2 - 2 * least / braking))
    integral = threshold * (closing - lowest_closing) - least * math.log(closing / lowest_closing)
    integral -= (closing**2 - lowest_closing**2) / (4 * braking)
    time_s = np.linspace(0, 6, 6001)
    headway_s = (gap - closing * time_s + braking * time_s**2 / 2) / (20 - braking * time_s)
    assert not run.collision
    assert run.least_gap_m == pytest.approx(least, abs=1e-9)  # between two steps
    assert run.least_ttc_s == pytest.approx(math.sqrt(2 * least / braking), rel=1e-3)
    assert run.greatest_drac_mps2 == pytest.approx(closing**2 / (2 * gap))
    assert run.time_exposed_s == pytest.approx((closing - lowest_closing) / braking, rel=2e-3)
    assert run.time_integrated_s2 == pytest.approx(integral / braking, rel=2e-3)
    assert run.least_headway_s == pytest.approx(headway_s.min(), rel=1e-3)
    assert run.peak_braking_mps2 == pytest.approx(braking)
    assert run.peak_jerk_mps3 == pytest.approx(braking / 0.2)


def test_a_collision_that_begins_and_ends_between_two_steps(driven_by):
    # Closing at 5 m/s and braking at 4 m/s² takes 3.125 m, and 1.25 s.
    parameters = {"speed_kmh": 72, "other_speed_kmh": 54, "gap_m": [3.1, 3.15]}
    runs = driven_by(lambda view: -4, "ccr", parameters, step_s=0.5)
    assert 3.1 - 5 * 1.0 + 2 * 1.0**2 > 0
    assert runs.collision.tolist() == [True, False]
    assert runs.impact_speed_mps[0] == pytest.approx(math.sqrt(2 * 4 * 0.025))
    assert runs.least_gap_m[1] == pytest.approx(0.025)


def test_a_cut_in_hits_the_side_or_comes_too_late(driven_by):
    # The cars overlap sideways after 1.6 m, when the follower has gained 16 m; each is 4.3 m long.
    parameters = {"speed_kmh": 72, "other_speed_kmh": 36, "lateral_speed_mps": 1}
    runs = driven_by(lambda view: 0, "cut-in", parameters | {"gap_m": [7.3, 7.5, 15.9, 20]})
    np.testing.assert_allclose(runs.collision_time_s, [np.nan, 1.6, 1.6, 2])
    assert runs.least_gap_m[0] == math.inf


def test_a_cut_out_uncovers_the_standing_car_when_it_is_noticed(driven_by):
    seen = {}

    def watching(view):
        seen[view.time_s] = view.gap_m, view.relative_speed_mps
        return 0

    parameters = {"speed_kmh": 36, "lateral_speed_mps": 1, "distance_m": [30, 18.9]}
    runs = driven_by(watching, "cut-out", parameters)
    assert seen[0.7] == pytest.approx((20, 0))
    assert seen[0.8] == pytest.approx((20 + 4.3 + 30 - 8, 10))
    assert runs.collision_time_s[0] == pytest.approx(5.43)
    assert runs.feasible.tolist() == [True, False]  # the leader needs 19 m to get clear


@pytest.mark.parametrize(("speed_kmh", "braking_g"), [(60, 0.95), (128, 0.95), (100, 0.8)])
def test_the_careful_drivers_collision_boundary(run_study, speed_kmh, braking_g):
    # It brakes less hard than the leader, so it is nearest when it stops.
    speed, coasting, jerk, most = speed_kmh / 3.6, 0.4, 12.65, 0.774 * G
    reacted = speed - coasting * 0.75
    rise = (most - coasting) / jerk
    risen = reacted - coasting * rise - jerk * rise**2 / 2
    stopping = (speed + reacted) / 2 * 0.75 + risen**2 / (2 * most)
    stopping += reacted * rise - coasting * rise**2 / 2 - jerk * rise**3 / 6
    boundary = stopping - speed**2 / (2 * braking_g * G)
    parameters = {"speed_kmh": speed_kmh, "braking_mps2": braking_g * G}
    parameters["headway_s"] = [(boundary - 0.03) / speed, (boundary + 0.03) / speed]
    runs = run_study("lead-braking", parameters, drivers=["careful"]).runs()
    assert runs.collision.tolist() == [True, False]
    assert runs.least_gap_m[1] == pytest.approx(0.03, abs=0.02)


def test_the_careful_driver_brakes_on_noticing_a_slower_car(run_study):
    # Closing at 60 km/h, it loses 12.39 m while it reacts, 8.85 m while its braking rises, and
    # 13.08 m after that.
    needed_m = 34.32
    cut_in = {"speed_kmh": 130, "other_speed_kmh": 70, "gap_m": 119, "lateral_speed_mps": 0.5}
    run = run_study("cut-in", cut_in, drivers=["careful"]).runs().iloc[0]
    assert run.least_gap_m == pytest.approx(119 - 1.6 * 60 / 3.6 - needed_m, abs=0.05)
    ccr = {"speed_kmh": 80, "other_speed_kmh": 20}
    run = run_study("ccr", ccr, drivers=["careful"]).runs().iloc[0]
    assert run.least_gap_m == pytest.approx(4 * 60 / 3.6 - needed_m, abs=0.05)


def test_rounding_does_not_make_coasting_look_like_braking(run_study):
    parameters = {"speed_kmh": list(range(30, 130, 7)), "braking_mps2": 0.4, "headway_s": 2}
    results = run_study("lead-braking", parameters, drivers=["careful"], duration_s=5)
    assert np.ptp(results.runs().least_gap_m - results.runs().onset_gap_m) < 1e-6
    follower = results.rerun(0).query("car == 'follower 1'").set_index("time_s")
    np.testing.assert_allclose(follower.acceleration_mps2[[0, 0.1]], [0, -0.4], atol=1e-9)


def test_the_plain_idm_solves_its_equation_in_hard_braking(run_study):
    theta = {"v_f": 40, "s0": 2, "T": 2.5, "a_max": 1.5, "b": 1}
    parameters = {"speed_kmh": 72, "other_speed_kmh": 0, "gap_m": 90, "reaction_time_s": 0}
    results = run_study("ccr", parameters, drivers=[{"driver": "idm", "theta": theta}])
    follower = results.rerun(0).query("car == 'follower 1' and 0 <= time_s <= 10")

    def rates(time_s, state):
        speed, gap = state
        wanted = 2 + 2.5 * speed + speed**2 / (2 * math.sqrt(1.5))
        return max(1.5 * (1 - (speed / 40) ** 4 - (wanted / gap) ** 2), -7.6), -speed

    exact = solve_ivp(rates, (0, 10), (20, 90), t_eval=follower.time_s, rtol=1e-8)
    assert follower.acceleration_mps2.min() < -6
    np.testing.assert_allclose(follower.speed_mps, exact.y[0], atol=0.5)


def test_a_pulse_grows_or_fades_as_linear_theory_says(run_study):
    # Following by a = (v_leader - v) / lag passes a slow pulse on, never deeper.
    controllers = {
        "damping": lambda view: -view.relative_speed_mps,
        "overshooting": lambda view: 0.3 * (view.gap_m - 40) - 0.3 * view.relative_speed_mps,
    }
    parameters = {"speed_kmh": 72, "braking_mps2": 1, "speed_drop_kmh": 10, "headway_s": 2}
    options = {"controllers": controllers}
    cells = run_study("platoon", parameters, options, drivers=list(controllers), followers=3).cells
    assert cells.p_growth.tolist() == [0, 1]
    assert cells.mean_speed_drop_ratio[0] < 0.7 < 1.5 < cells.mean_speed_drop_ratio[1]


def test_a_platoon_that_collides_counts_as_one_in_which_the_pulse_grew(run_study):
    parameters = {"speed_kmh": 72, "braking_mps2": 4, "speed_drop_kmh": 50, "headway_s": 1}
    options = {"controllers": {"blind": lambda view: 0}}
    cell = run_study("platoon", parameters, options, drivers=["blind"], followers=3).cells.iloc[0]
    assert cell.p_collision == cell.p_growth == 1
    assert np.isnan(cell.mean_speed_drop_ratio)


@pytest.mark.parametrize(
    ("scenario", "parameters"),
    [
        ("ccr", {"other_speed_kmh": 0, "ttc_s": 2}),
        ("cut-in", {"other_speed_kmh": 0, "gap_m": 33, "lateral_speed_mps": 2}),
        ("cut-out", {"distance_m": 16, "headway_s": 0.8, "lateral_speed_mps": 3}),
    ],
)
@pytest.mark.parametrize("warm_up_s", [0, 0.2])
def test_the_reaction_time_needs_no_warm_up(run_study, scenario, parameters, warm_up_s):
    # A standing car appears 33 m ahead. A stop takes 18 m, and a reaction of 1.5 s 25 m more.
    parameters = parameters | {"speed_kmh": 60, "reaction_time_s": [0, 1.5]}
    parameters |= {} if scenario == "ccr" else {"notice_after_m": 0}
    settings = {"runs": 20, "warm_up_s": warm_up_s, "drivers": ["model", "idm"]}
    assert run_study(scenario, parameters, **settings).cells.p_collision.tolist() == [0, 1, 0, 1]


def test_nothing_rescues_the_model_where_physics_demands_a_collision(run_study):
    # From 20 m/s it needs 15 m to react and 26 m to stop.
    parameters = {"speed_kmh": 72, "other_speed_kmh": 0, "gap_m": [39, 150]}
    results = run_study("ccr", parameters, runs=200)
    assert results.cells.p_collision.tolist() == [1, 0]
    assert results.runs().peak_braking_mps2.max() == pytest.approx(7.6)
