"""The state estimator, against known motion, known noise and a textbook Kalman filter."""

import numpy as np
import pandas as pd
import pytest

from feeds import SD, noisy, swinging
from fhmm_core.inference.kinematics import kalman
from fhmm_core.inference.kinematics.driver_effect import usual_gap
from fhmm_core.inference.kinematics.estimator import estimate_table
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.support.arrays import new_records

TIME_S = np.arange(1200) / 10


def last_known(table, **stated):
    return estimate_table(table, np.array([len(table) - 1]), StatedNoise(**stated))[1]


def test_a_step_is_that_of_the_matrix_equations():
    random, motion, h = np.random.default_rng(0), new_records(kalman.Motion, 1)[0], 0.1
    root = random.normal(size=(9, 9))
    motion.estimate[:], motion.covariance[:] = mean, covariance = root[0], root @ root.T
    move, noise = np.eye(9), np.diag([2e-5, 2e-5, 0, 0, 2e-5, 0, 0, 1e-4, 2 * 0.5 / 3]) * h
    move[0, 8], move[8, 8] = h, 1 - h / 3
    ages = (np.arange(1000) + 0.5) * h / 1000
    for speed, sign, activity in ((1, -1, 0.7), (4, 1, 2.0)):
        own = [speed, speed + 1, speed + 2]
        move[0, own] = sign * np.array([h, h**2 / 2, h**3 / 6])
        move[np.ix_(own, own)] = [[1, h, h**2 / 2], [0, 1, h], [0, -h, 1 - 1.2 * h]]
        response = np.array([sign * ages**3 / 6, ages**2 / 2, ages, ages**0])
        noise[np.ix_([0, *own], [0, *own])] += 1.2 * activity * response @ response.T * h / 1000
    mean, covariance = move @ mean, move @ covariance @ move.T + noise
    reads = np.eye(9)[1] - np.eye(9)[4]
    gain = covariance @ reads / (reads @ covariance @ reads + 0.01)

    kalman.predict(motion, h, 0.7, 2.0, 0.5)
    kalman.condition(motion, 1, 4, -1.0, 0.3, 0.01)
    np.testing.assert_allclose(motion.estimate, mean + gain * (0.3 - reads @ mean), atol=1e-7)
    expected = covariance - np.outer(gain, reads @ covariance)
    np.testing.assert_allclose(motion.covariance, expected, atol=1e-7)


@pytest.mark.parametrize("factor", [0.3, 1, 4])
@pytest.mark.parametrize("even", [True, False])
def test_the_noise_is_found(factor, even):
    time_s = TIME_S if even else np.random.default_rng(0).uniform(0.02, 0.3, 1200).cumsum()
    noise = last_known(noisy(swinging(time_s), factor)).noise
    found = np.sqrt(noise.squares / noise.weights)[0]
    np.testing.assert_allclose(found, factor * np.array(list(SD.values())), rtol=0.3)


@pytest.mark.parametrize("measured", [True, False])
def test_estimates_beat_the_readings_and_know_their_errors(measured):
    clean, rows = swinging(TIME_S), np.arange(50, len(TIME_S))
    feed = noisy(clean) if measured else noisy(clean).drop(columns="acceleration_mps2")
    motion = estimate_table(feed, rows)[1].motion
    leader_mps = clean.speed_mps - clean.relative_speed_mps
    for state, truth, most in (
        (kalman.GAP, clean.gap_m, 0.07),
        (kalman.LEADER_SPEED, leader_mps, 0.07),
        (kalman.ACCELERATION, clean.acceleration_mps2, 0.06 if measured else 0.1),
        (kalman.LEADER_ACCELERATION, np.gradient(leader_mps, TIME_S), 0.2),
    ):
        errors = motion.estimate[:, state] - np.asarray(truth)[rows]
        assert np.sqrt(np.mean(errors**2)) < most
        assert 0.5 < np.sqrt(np.mean(errors**2 / motion.covariance[:, state, state])) < 1.2


def test_clean_readings_pass_nearly_unchanged():
    clean = swinging(TIME_S)
    np.testing.assert_allclose(
        estimate_table(clean)[0][list(SD)][5:], clean[list(SD)][5:], atol=0.01
    )


def test_a_slope_is_no_acceleration_and_a_drift_leaves_no_lag():
    clean = swinging(TIME_S)
    clean["gap_m"] += 2 * np.sin(TIME_S / 5)  # which the speeds do not show
    feed = noisy(clean).assign(acceleration_mps2=lambda rows: rows.acceleration_mps2 + 0.4)
    errors = (estimate_table(feed)[0][list(SD)] - clean[list(SD)])[300:]
    assert abs(errors.acceleration_mps2.mean()) < 0.02
    assert errors.gap_m.std() < SD["gap_m"]


def test_hard_braking_shows_within_a_second_through_noise():
    braked_s = (TIME_S[:310] - 30).clip(0)
    rows = {"speed_mps": 20, "relative_speed_mps": 6 * braked_s, "gap_m": 30 - 3 * braked_s**2}
    feed = noisy(pd.DataFrame({"episode_id": "a", "time_s": TIME_S[:310], **rows}))
    assert last_known(feed).motion.estimate[0, kalman.LEADER_ACCELERATION] < -5


def test_stated_noise_replaces_the_estimate():
    known = last_known(swinging(TIME_S[:1]), gap_m=3.0)
    assert known.motion.covariance[0, kalman.GAP, kalman.GAP] == pytest.approx(9, rel=1e-3)


@pytest.mark.parametrize("seconds", [10, 300])
def test_the_interval_of_the_usual_gap_holds_nine_drivers_in_ten(seconds):
    random, kept, drivers = np.random.default_rng(0), np.exp(-1 / 20), 300
    effects, wander = random.normal(0, 0.3, drivers), [random.normal(0, 0.12**0.5, drivers)]
    for _ in range(seconds - 1):
        wander.append(kept * wander[-1] + random.normal(0, (0.12 * (1 - kept**2)) ** 0.5, drivers))
    table = pd.DataFrame(
        {
            "episode_id": np.arange(drivers).repeat(seconds),
            "time_s": np.tile(np.arange(seconds), drivers),
            "speed_mps": 10,
            "relative_speed_mps": 0,
            "gap_m": 14.8 * np.exp(effects + wander).T.ravel(),
        }
    )
    known = estimate_table(table, np.arange(1, drivers + 1) * seconds - 1, StatedNoise(gap_m=0.0))[
        1
    ]
    gap_m, sd = np.transpose([usual_gap(each.effect, 10.0, 2.8, 1.2) for each in known])
    assert np.mean(np.abs(np.log(gap_m / 14.8) - effects) < 1.645 * sd) == pytest.approx(
        0.9, abs=0.05
    )
    assert sd.mean() < (0.25 if seconds == 10 else 0.13)
