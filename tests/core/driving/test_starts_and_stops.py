"""Moving off, speeding up and stopping, against the values that the model is given."""

from dataclasses import replace

import numpy as np
import pytest

import fhmm_idm
from fhmm_core.model.tuning import Starts
from fhmm_idm import Drivers, DrivingRules

IDS = [f"car{number}" for number in range(200)]
EXACT = DrivingRules(guard=False, speed_factor_sd=0)


def with_starts(**values):
    model = fhmm_idm.load_model("default")
    return replace(model, starts=Starts(1.5, 0.0, 2.5, 0.0, 20.0, 1.0)._replace(**values))


def drive(drivers, duration_s, speed_mps, step_s=0.2, limit_mps=13.9, gap_m=np.inf, **ahead):
    """(step, car) speeds and positions. `leader` gives a speed, and `line` a place, by the time."""
    leader, line = ahead.get("leader", lambda _: 0), ahead.get("line", lambda _: np.inf)
    speed, position, rows = np.full(len(IDS), float(speed_mps)), np.zeros(len(IDS)), []
    for time_s in np.arange(round(duration_s / step_s)) * step_s:
        rows.append((speed, position))
        closing, line_m = speed - leader(time_s), line(time_s) - position
        change = drivers.step(IDS, speed, closing, gap_m - position, step_s, limit_mps, line_m)
        position = position + (speed + change * step_s / 2) * step_s
        speed = speed + change * step_s
        gap_m += (leader(time_s) + leader(time_s + step_s)) / 2 * step_s
    return np.transpose(rows, (1, 0, 2))


@pytest.mark.parametrize("wait_s", [0.6, 2.0])
def test_a_driver_waits_its_time_at_a_green_light(wait_s):
    drivers = Drivers(with_starts(wait_s=wait_s - 0.01), rules=EXACT)
    speed, _ = drive(drivers, 10, 0, line=lambda time_s: 1.5 if time_s < 4.99 else np.inf)
    assert ((speed > 0).argmax(axis=0) - 1) * 0.2 == pytest.approx(5 + wait_s)


def test_drivers_differ_in_their_wait_by_the_models_spread():
    drivers = Drivers(with_starts(wait_s=3, wait_sd=0.3), rules=EXACT)
    speed, _ = drive(drivers, 15, 0, line=lambda time_s: 1.5 if time_s < 0.99 else np.inf)
    waits_s = (speed > 0).argmax(axis=0) * 0.2 - 1.3
    assert np.median(waits_s) == pytest.approx(3, rel=0.06)
    assert np.log(waits_s).std() == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize("step_s", [0.1, 0.5, 1.0])
def test_the_start_behind_a_leader_does_not_depend_on_the_step(step_s):
    def speeds_mps(step_s):
        leader = lambda time_s: np.clip(2.1 * (time_s - 10.1), 0, 12)  # noqa: E731
        speed, _ = drive(
            Drivers(with_starts(), rules=EXACT), 20, 0, step_s, gap_m=1.5, leader=leader
        )
        return np.median(speed, axis=1)[[round(time_s / step_s) for time_s in (11, 13, 16)]]

    assert speeds_mps(step_s)[0] == 0
    assert speeds_mps(step_s) == pytest.approx(speeds_mps(0.2), abs=0.15)


def test_a_free_start_follows_the_closed_form():
    # dv/dt = a0 exp(-v / V) gives v = V ln(1 + a0 t / V).
    speed, _ = drive(Drivers(with_starts(), rules=EXACT), 20, 0, limit_mps=60)
    time_s = np.array([5, 10, 19])
    assert speed[5 * time_s].mean(axis=1) == pytest.approx(20 * np.log1p(time_s / 8), rel=0.03)


def test_drivers_differ_in_their_acceleration_and_in_how_they_take_a_limit():
    speed, _ = drive(Drivers(with_starts(acceleration_sd=0.15)), 60, 0, limit_mps=20)
    assert np.log(speed[5]).std() == pytest.approx(0.15, rel=0.2)
    assert speed[-1].mean() == pytest.approx(20, rel=0.03)
    assert speed[-1].std() / 20 == pytest.approx(0.1, rel=0.15)
    assert speed.max() <= 1.2 * 20 + 1e-9


@pytest.mark.parametrize("model", ["default", "default-0.1"])
@pytest.mark.parametrize("step_s", [0.2, 1.0])
@pytest.mark.parametrize(("distance_m", "hardest_mps2"), [(200, 3.0), (33, 5.0)])
def test_a_car_stops_just_before_a_line(model, step_s, distance_m, hardest_mps2):
    drivers = Drivers(model, rules=EXACT)
    speed, position = drive(drivers, 40, 13.9, step_s, line=lambda _: distance_m)
    assert speed[-1].max() < 1e-9
    assert distance_m - 4.3 < position[-1].min() <= position.max() < distance_m
    assert np.median(position[-1]) == pytest.approx(distance_m - 1, abs=0.6)
    assert np.diff(speed, axis=0).min() / step_s > -hardest_mps2


def test_a_car_arrives_at_a_queue_by_comfortable_braking_and_then_stands_still():
    speed, position = drive(Drivers("default", rules=EXACT), 60, 13.9, gap_m=150)
    assert position.max() < 150 - 0.3
    assert 1.3 < np.median(-np.diff(speed, axis=0).min(axis=0) / 0.2) < 2.7
    # At a steady 2 m/s², it would stand after 14.1 s.
    assert 14 < np.median((speed > 0).sum(axis=0)) * 0.2 < 19
    assert np.mean(speed[-100:] > 1e-9) < 0.01  # a few close up, after a change of regime


def test_a_line_that_is_behind_the_car_is_none_and_a_bad_one_is_refused():
    assert Drivers("default").step(["a"], 5, 0, np.inf, 0.2, stop_line_m=-1)[0] > 1
    with pytest.raises(fhmm_idm.InputError, match="Car 'a': stop_line_m is not a number"):
        Drivers("default").step(["a"], 5, 0, 9, 0.2, stop_line_m=np.nan)
