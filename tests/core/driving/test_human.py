import numpy as np
import pytest

import fhmm_idm
from fhmm_core.driving.stages.human import glance_away, needed_braking_mps2

IDS = [str(number) for number in range(200)]


def people(**rules):
    return fhmm_idm.Drivers(
        "default", rules=fhmm_idm.DrivingRules(driver="human", guard=False, **rules)
    )


@pytest.mark.parametrize(
    ("speed", "closing", "gap", "leader_braking", "needed"),
    [
        (20, 10, 26, 0, 2),  # 10² / (2 * 25)
        (20, -1, 26, 0, 0),
        (20, 0, 11, 5, 4),  # the leader stops in 40 m, so 20² / (2 * 50)
        (30, 10, 11, 1, 6),  # their speeds meet after 2 s
    ],
)
def test_the_needed_braking(speed, closing, gap, leader_braking, needed):
    assert needed_braking_mps2(
        *map(float, (speed, closing, gap, leader_braking, 1))
    ) == pytest.approx(needed)


@pytest.mark.parametrize("share", [0, 0.171, 0.5])
def test_the_eyes_are_away_for_their_share_of_calm_driving(share):
    drivers, away = people(eyes_off_share=share), []
    for _ in range(600):
        drivers.step(IDS, 10, 0, np.inf, 0.2)
        away.append(drivers._pool.drivers.human.eyes_away[drivers._slots(IDS, False)].mean())
    assert np.mean(away[100:]) == pytest.approx(share, abs=0.02)


def test_with_its_eyes_away_a_driver_acts_on_what_it_last_saw():
    accelerations = []
    for gap_m, closing_mps, line_m in ((30, 0, np.inf), (14, 2, 40)):  # a cut-in, and a red light
        drivers = people(eyes_off_share=0)
        drivers.step(IDS, 15, 0, 30, 0.2)
        for slot in drivers._slots(IDS, False):
            glance_away(drivers._pool.drivers[slot].human, 1.0)
        steps = [
            drivers.step(IDS, 15, closing_mps, gap_m, 0.2, stop_line_m=line_m) for _ in range(6)
        ]
        accelerations.append(np.array(steps))
    np.testing.assert_array_equal(accelerations[0][:5], accelerations[1][:5])
    assert accelerations[1][5].mean() < accelerations[0][5].mean() - 1


@pytest.mark.parametrize(("braking_mps2", "glances"), [(1, True), (5, False)])
def test_only_hard_braking_ahead_puts_off_a_glance(braking_mps2, glances):
    drivers, away, gap_m = people(eyes_off_share=0.5), [], 100.0
    for step in range(15):
        drivers.step(IDS, 25, braking_mps2 * step * 0.2, gap_m, 0.2)
        gap_m -= braking_mps2 * (step + 0.5) * 0.2**2
        away.append(drivers._pool.drivers.human.eyes_away[drivers._slots(IDS, False)].copy())
    away = np.array(away)
    saw_it = ~away[:5].any(axis=0)
    assert saw_it.sum() > 5
    assert away[5:, saw_it].any() == glances


def test_it_is_quiet_behind_recorded_leaders(recorded):
    runs = fhmm_idm.replay("default", recorded("i80-train.csv"), runs=10, driver="human")
    hard = runs.groupby(["episode_id", "run"]).speed_mps.diff() < -4 * 0.2
    assert (hard & ~hard.shift(fill_value=False)).sum() / (len(runs) * 0.2 / 3600) < 1.8
    assert runs.gap_m.min() > 0


@pytest.mark.parametrize(
    ("rules", "message"),
    [({"driver": "robot"}, "no driver 'robot'"), ({"eyes_off_share": 0.3}, "Only the driver")],
)
def test_mistakes_are_named(rules, message):
    with pytest.raises(fhmm_idm.InputError, match=message):
        fhmm_idm.DrivingRules(**rules)
