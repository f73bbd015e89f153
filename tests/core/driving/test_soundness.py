"""How drivers behave far from their data, and whatever the simulator's step."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import fhmm_idm
from fhmm_idm import Drivers, DrivingRules

CARS = 200
IDS = [f"car{number}" for number in range(CARS)]
NO_GUARD, AT_THE_LIMIT = DrivingRules(guard=False), DrivingRules(speed_factor_sd=0)


@pytest.fixture(scope="module", params=["default", "I-80"])
def fitted(request, recorded):
    if request.param == "default":
        return fhmm_idm.load_model("default")
    short = {"chains": 1, "burn_in": 100, "draws": 50, "tuning_rounds": 15}
    return fhmm_idm.calibrate(recorded("i80-train.csv"), **short)


def follow(drivers, leader, duration_s, speed_mps, gap_m, step_s=0.2, limit_mps=np.inf):
    """(step, car) speeds, gaps and accelerations behind `leader(time_s)`, a speed."""
    speed, gap, rows = np.full(CARS, float(speed_mps)), np.full(CARS, float(gap_m)), []
    for time_s in np.arange(round(duration_s / step_s)) * step_s:
        now, later = leader(time_s), leader(time_s + step_s)
        acceleration = drivers.step(IDS, speed, speed - now, gap, step_s, limit_mps)
        gap = gap + ((now + later) / 2 - speed - acceleration * step_s / 2) * step_s
        speed = speed + acceleration * step_s
        rows.append((speed, gap, acceleration))
    return np.transpose(rows, (1, 0, 2))


@pytest.mark.parametrize(("leader_mps", "time_gap_s"), [(30, 2), (40, 4)])
def test_keeps_up_with_a_fast_leader_for_ten_minutes(fitted, leader_mps, time_gap_s):
    drivers = Drivers(fitted, rules=NO_GUARD)
    speed, gap, acceleration = follow(drivers, lambda _: leader_mps, 600, leader_mps, 45)
    assert acceleration.min() > -3
    assert speed[1500:].mean(axis=0) == pytest.approx(leader_mps, abs=0.7)
    assert gap.min() > 3
    assert np.median(gap[-1]) < time_gap_s * leader_mps


@pytest.mark.parametrize("limit_mps", [8.33, 13.89, 36.1])
def test_starts_briskly_and_settles_at_the_limit(fitted, limit_mps):
    drivers = Drivers(fitted, rules=AT_THE_LIMIT)
    speed, _, _ = follow(drivers, lambda _: 0, 120, 0, np.inf, limit_mps=limit_mps)
    assert speed[49].mean() > min(9, 0.9 * limit_mps)
    assert speed[24].min() > 2
    assert speed[-100:].min() > 0.9 * limit_mps
    assert speed.max() <= limit_mps + 1e-9


def test_slows_gently_to_a_lower_limit(fitted):
    drivers = Drivers(fitted, rules=AT_THE_LIMIT)
    speed, _, acceleration = follow(drivers, lambda _: 0, 60, 30, np.inf, limit_mps=14)
    assert acceleration.min() > -3
    assert speed[-1] == pytest.approx(14, rel=0.1)


def test_stops_behind_a_standing_car_and_moves_off_after_it(fitted):
    drivers = Drivers(fitted, rules=NO_GUARD)
    speed, gap, _ = follow(drivers, lambda t: np.clip(t - 90, 0, 10), 120, 25, 200)
    assert speed.min() > -1e-12
    assert gap.min() > 0
    assert np.median(speed[449]) < 0.05
    assert speed[-1].min() > 5


def test_survives_a_cut_in_at_two_metres_within_its_physical_limits(fitted):
    drivers = Drivers(fitted, rules=DrivingRules(guard=False, max_braking_mps2=7))
    follow(drivers, lambda _: 20, 20, 20, 30)
    speed, gap, acceleration = follow(drivers, lambda _: 19, 90, 20, 2)
    assert gap.min() > 1
    assert acceleration.min() == pytest.approx(-7)
    assert speed[-50:].mean() == pytest.approx(19, abs=0.5)


def test_a_car_that_merges_in_ahead_is_put_up_with_and_then_left_room():
    model, lost_mps = fhmm_idm.load_model("default"), []
    for tuning in (
        model.tuning._replace(accepted_share=0.0, drift_sd=0.0),
        model.tuning._replace(drift_sd=0.0),
    ):  # without it, and with it
        drivers = Drivers(replace(model, tuning=tuning), rules=NO_GUARD)
        usual_m = np.median(follow(drivers, lambda _: 10, 120, 10, 16)[1][-1])
        speed, gap, _ = follow(drivers, lambda _: 10, 200, 10, 0.55 * usual_m)
        lost_mps.append(10 - speed[:25].min(axis=0).mean())
        assert np.median(gap[-1]) == pytest.approx(usual_m, rel=0.15)
    assert lost_mps[1] < 0.6 * lost_mps[0]


def test_the_first_leader_is_no_cut_in():
    def gaps_m(first_gap_m):
        drivers = Drivers("default", rules=NO_GUARD)
        follow(drivers, lambda _: 10, 0.2, 10, first_gap_m)
        return follow(drivers, lambda _: 10, 90, 10, first_gap_m)[1][-1]

    assert gaps_m(6).mean() == pytest.approx(gaps_m(30).mean(), rel=0.06)  # a cut-in gives 0.2


@pytest.mark.parametrize("step_s", [0.01, 0.05, 0.3, 0.5])
def test_behaves_alike_at_any_step(step_s):
    def figures(step_s):
        drivers, switches, before = Drivers("default", rules=NO_GUARD), 0, 0
        wave = lambda t: 9 + 3 * np.sin(t / 6)  # noqa: E731
        speed, gap, _ = follow(drivers, wave, 60, 9, 14, step_s)
        for _ in range(10):  # how often the regime differs 3 s later
            before = drivers.regimes(IDS)
            follow(drivers, lambda _: 9, 3, 9, 14, step_s)
            switches += np.mean(drivers.regimes(IDS) != before)
        return gap.mean(), gap.std(), speed.std(), switches

    assert figures(step_s) == pytest.approx(figures(0.2), rel=0.08)


def test_at_a_step_of_one_second_only_the_shorter_time_gaps_change():
    def time_gaps_s(step_s):
        gap = follow(Drivers("default", rules=NO_GUARD), lambda _: 15, 150, 15, 25, step_s)[1]
        return np.quantile(gap[len(gap) // 2 :] / 15, [0.05, 0.9])

    fine, coarse = time_gaps_s(0.2), time_gaps_s(1.0)
    assert fine[0] < 0.65 < 0.75 < coarse[0]
    assert coarse[1] == pytest.approx(fine[1], rel=0.05)


@pytest.mark.parametrize("reaction_s", [0.5, 1.2])
def test_a_reaction_time_delays_the_response_by_that_long(reaction_s):
    def accelerations(leader):
        rules = DrivingRules(reaction_time_s=reaction_s, guard=False)
        return follow(Drivers("default", rules=rules), leader, 8, 20, 30, 0.1)[2]

    changed = accelerations(lambda t: 20 - 4 * max(t - 4, 0)) - accelerations(lambda _: 20)
    first_s = np.flatnonzero(np.abs(changed).max(axis=1) > 1e-6)[0] * 0.1
    assert 4 + reaction_s - 0.1 <= first_s <= 4 + reaction_s + 0.25


@pytest.mark.parametrize("step_s", [0.1, 1.0])
def test_the_guard_prevents_the_collisions_of_late_drivers_and_counts_itself(step_s):
    for guard in (False, True):
        drivers = Drivers("default", rules=DrivingRules(reaction_time_s=2, guard=guard))
        gap = follow(drivers, lambda t: np.clip(27 - 9 * (t - 10), 0, 27), 20, 27, 30, step_s)[1]
        assert (gap.min() > 0, drivers.guard_steps > 0) == (guard, guard)


def test_steps_outside_the_calibrated_range_are_counted():
    following, free = Drivers("default"), Drivers("default")
    follow(following, lambda _: 7, 10, 7, 12)
    follow(free, lambda _: 0, 10, 7, np.inf)
    assert following.fallback_steps < 0.01 * following.steps
    assert free.fallback_steps == free.steps == 50 * CARS


def test_a_driver_does_not_depend_on_who_else_drives():
    alone, among = Drivers("default", seed=3), Drivers("default", seed=3)
    among.step(["gone"], 5, 0, 9, 0.2)
    among.remove(["gone"])
    for _ in range(50):
        assert alone.step(["b"], 8, 0, 12, 0.2)[0] == among.step(["a", "b"], 8, 0, 12, 0.2)[1]


@pytest.fixture(scope="module")
def one_driver():
    return Drivers("default", rules=DrivingRules(reaction_time_s=0.7))


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    speed=st.floats(0, 70),
    relative=st.floats(-70, 70),
    gap=st.floats(-5, 1e5) | st.just(np.inf),
    limit=st.floats(0, 70) | st.just(np.inf),
    step_s=st.floats(0.01, 1),
)
def test_any_sequence_of_situations_gives_a_physical_answer(
    one_driver, speed, relative, gap, limit, step_s
):
    (acceleration,) = one_driver.step(["car"], speed, relative, gap, step_s, limit)
    assert max(-9, -speed / step_s) - 1e-6 <= acceleration <= 4 + 1e-6


def test_a_bad_value_names_its_car():
    with pytest.raises(fhmm_idm.InputError, match="Car 'b': gap_m is not a number"):
        Drivers("default").step(["a", "b"], 5, 0, [9, np.nan], 0.2)


def test_one_id_is_not_taken_as_its_characters():
    drivers = Drivers("default")
    drivers.step(["1", "2", "12"], 8, 0, [6, 6, 40], 0.2)
    assert drivers.regimes("12").tolist() == drivers.regimes(["12"]).tolist()
    assert drivers.scenarios("12").tolist() == drivers.scenarios(["12"]).tolist()
    drivers.remove("12")
    assert len(drivers) == len(drivers.regimes(["1", "2"])) == 2
