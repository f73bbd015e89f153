"""The guard against a stop that is stepped through."""

import numpy as np
import pytest

from fhmm_core.driving.stages.limits import EITHER, EULER, Braking, guard
from fhmm_core.driving.state import Road, finite_road


def guarded_mps(speed_mps, leader_mps, gap_m, step_s, own_mps2=9.0, leader_mps2=9.0, update=EITHER):
    def one(speed_mps, leader_mps, gap_m, own_mps2, leader_mps2):
        road = finite_road(Road(speed_mps, leader_mps, gap_m, np.inf, np.inf))
        return guard(road, 100.0, Braking(own_mps2, leader_mps2, 0.25), step_s, update)

    return np.vectorize(one)(speed_mps, leader_mps, gap_m, own_mps2, leader_mps2)


def test_a_slow_leader_gets_no_credit_for_a_braking_distance():
    # Under Euler's update at 1 s, a leader at 8 m/s can stop where it is.
    assert guarded_mps(np.zeros(1), np.full(1, 8.0), np.full(1, 2.25), 1.0) == pytest.approx(2)


def test_a_free_road_is_not_guarded():
    assert guarded_mps(np.full(1, 30.0), np.zeros(1), np.full(1, np.inf), 0.05) == 100


@pytest.mark.parametrize("step_s", [0.1, 0.5, 1.0])
@pytest.mark.parametrize(("own_mps2", "leader_mps2"), [(9, 9), (4, 9), (9, 12)])
def test_it_is_the_highest_speed_that_can_stop_under_both_updates(step_s, own_mps2, leader_mps2):
    speed_mps, leader_mps, gap_m = np.random.default_rng(0).uniform(
        0, [[30], [30], [60]], (3, 5000)
    )
    later_mps = guarded_mps(speed_mps, leader_mps, gap_m, step_s, own_mps2, leader_mps2)
    lost_mps = np.arange(200)[:, None] * own_mps2 * step_s
    leader = np.maximum(leader_mps - lost_mps * leader_mps2 / own_mps2, 0)
    follower = np.vstack([speed_mps, np.maximum(later_mps - lost_mps[:-1], 0)])
    euler_m = gap_m + (leader - follower)[1:].sum(axis=0) * step_s
    ballistic_m = gap_m + np.trapezoid(leader - follower, dx=step_s, axis=0)
    left_m = np.minimum(euler_m, ballistic_m)[later_mps > np.maximum(speed_mps - lost_mps[1], 0)]
    assert len(left_m) > 2500
    assert left_m.min() == pytest.approx(0.25)
    assert left_m.max() < 0.25 + leader_mps2 * step_s**2 / 4 + 1e-6


def test_under_eulers_update_a_car_need_not_brake_harder_than_its_leader_did():
    # The leader has gone from 10.5 to 4.8 m/s. In the next second the follower may use the gap.
    situation = np.full(1, 10.7), np.full(1, 4.8), np.full(1, 6.6), 1.0
    assert guarded_mps(*situation, update=EULER) == pytest.approx(6.35)
    assert guarded_mps(*situation) < 2
