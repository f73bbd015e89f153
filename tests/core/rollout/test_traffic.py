"""Drivers who follow each other: the engine, the figures, tuning on them, and their verdict."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.calibration.closed_loop.search import search, tune
from fhmm_core.data.loading import load_episodes
from fhmm_core.driving.behaviour import build_behaviours, no_tuning, plain_behaviours
from fhmm_core.evaluation.baselines import of_model
from fhmm_core.evaluation.measures import replay_figures
from fhmm_core.evaluation.platoon_measures import platoon_figures, standard_ring
from fhmm_core.model.idm import Theta, steady_gap_m
from fhmm_core.rollout import traffic
from fhmm_core.rollout.traffic import Traffic, recorded_platoons

STEP_S, UNGUARDED = 0.2, fhmm_idm.DrivingRules(guard=False)


def as_table(speed_mps, gap_m, head_mps=None):
    """Of (step, car) values. With no head car, it is a ring."""
    leader_mps = np.roll(speed_mps, 1, axis=1)
    if head_mps is not None:
        leader_mps[:, 0] = head_mps
    step, car = np.indices(speed_mps.shape)
    columns = {"episode_id": car, "platoon_position": car + 1, "time_s": step * STEP_S}
    columns |= {
        "speed_mps": speed_mps,
        "gap_m": gap_m,
        "relative_speed_mps": speed_mps - leader_mps,
    }
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})
    return table.assign(platoon_id="a")


def platoon_of(table):
    (platoon,) = recorded_platoons(load_episodes(table, STEP_S), 10**6, 0)
    return platoon


def swinging(amplitudes_mps, gap_m=20.0, period_s=20, duration_s=620):
    """The head car comes first."""
    time_s = np.arange(round(duration_s / STEP_S))[:, None] * STEP_S
    speed_mps = 10 + np.sin(2 * np.pi * time_s / period_s) * amplitudes_mps
    return as_table(speed_mps[:, 1:], np.full_like(speed_mps[:, 1:], gap_m), speed_mps[:, 0])


def test_the_figures_of_a_sine_are_its_closed_forms():
    platoon = platoon_of(swinging([0.5, 1, 1.5, 2, 2]))
    found = dict(zip(traffic.FIGURES, Traffic([platoon]).recorded[0], strict=True))
    expected = {"speed_mps": 10, "gap_m": 20, "oscillation_mps": 2 / 2**0.5}
    expected["acceleration_mps2"] = 2 * 2 * np.sin(np.pi / 20) / 2**0.5
    assert found == pytest.approx(dict.fromkeys(found, 0) | expected, rel=0.01)


def test_standing_conflicts_and_collisions_are_counted():
    platoon = platoon_of(swinging([0.5, 1, 1.5, 2]))
    speed_mps, gap_m = platoon.speed_mps[None].copy(), platoon.gap_m[None].copy()
    speed_mps[0, 100:400, 0] = 0.4
    gap_m[0, 1000:1005, 1] = gap_m[0, 2000:2005, 1] = [10, 8, 6, 4, 2]
    gap_m[0, 5, 2] = 0
    found = platoon.by_car(speed_mps, gap_m)[0, :, traffic.STANDING :]
    np.testing.assert_allclose(found, np.diag([0.1, 2 * 3600 / 600, 1]), atol=1e-9)


@pytest.mark.parametrize("a_max", [0.5, 2.5])
def test_a_small_wave_grows_from_car_to_car_as_linear_theory_says(a_max):
    theta, omega = Theta(1e3, 2, 1.0, a_max, 2), 2 * np.pi / 60
    gap_m = steady_gap_m(10, theta)
    by_gap, by_speed = 2 * a_max / gap_m, 2 * a_max * theta.T / gap_m
    by_closing = a_max * 10 / gap_m / (a_max * theta.b) ** 0.5
    s = 1j * omega
    held = np.exp(-s * STEP_S / 2)  # an acceleration is held for a step
    gain = abs((by_gap + by_closing * s) / (s**2 / held + (by_closing + by_speed) * s + by_gap))

    platoon = platoon_of(swinging(np.linspace(0.05, 0.1, 9), gap_m, period_s=60, duration_s=900))
    behaviours = plain_behaviours(np.array([theta]), STEP_S)
    speed_mps, _ = platoon.drive(behaviours, 1, np.random.default_rng(0))
    amplitudes_mps = np.ptp(speed_mps[0, -300:], axis=0) / 2
    assert (gain > 1) == (a_max < 1)
    np.testing.assert_allclose(amplitudes_mps, 0.05 * gain ** np.arange(1, 9), rtol=0.005)


def test_a_ring_keeps_its_length_and_its_drivers_are_those_of_a_users_own_loop():
    ring, model = standard_ring(STEP_S), fhmm_idm.load_model("default")
    ours = ring.drive(build_behaviours(model, UNGUARDED), 30, np.random.default_rng(0))
    np.testing.assert_allclose(ours[1].sum(axis=2), 160)

    drivers, ids = fhmm_idm.Drivers(model, rules=UNGUARDED), list(map(str, range(600)))
    speeds, gaps = [np.zeros((30, 20))], [np.tile(ring.gap_m[0], (30, 1))]
    for _ in range(len(ring.rows) - 1):
        speed, closing = speeds[-1], speeds[-1] - np.roll(speeds[-1], 1, axis=1)
        change = drivers.step(ids, speed.ravel(), closing.ravel(), gaps[-1].ravel(), STEP_S)
        speeds.append(speed + STEP_S * change.reshape(speed.shape))
        moved = (speed + speeds[-1]) / 2 * STEP_S
        gaps.append(gaps[-1] + np.roll(moved, 1, axis=1) - moved)
    theirs = np.stack(speeds, axis=1), np.stack(gaps, axis=1)
    first, second = (ring.typical(ring.by_car(*each))[traffic.COMPARED] for each in (ours, theirs))
    np.testing.assert_allclose(first, second, rtol=0.1)


@pytest.mark.parametrize("a_max", [0.5, 4])
def test_the_standard_ring_shows_whether_an_idm_without_noise_is_string_stable(a_max):
    theta = Theta(1e3, 2, 1.0, a_max, 2)
    ring, speed_mps, gap_m = standard_ring(STEP_S), 6, 8
    by_gap, by_speed = 2 * a_max / gap_m, 2 * a_max * theta.T / gap_m
    by_closing = a_max * speed_mps / gap_m / (a_max * theta.b) ** 0.5
    stable = by_speed**2 / 2 + by_speed * by_closing > by_gap
    driven = ring.drive(plain_behaviours(np.array([theta]), STEP_S), 1, np.random.default_rng(0))
    oscillation_mps = ring.typical(ring.by_car(*driven))[traffic.OSCILLATION]
    assert stable == (a_max > 1)
    assert oscillation_mps < 0.05 if stable else oscillation_mps > 1


def test_growth_is_the_factor_from_car_to_car(model):
    platoon = platoon_of(swinging(0.5 * 1.2 ** np.arange(6)))
    assert platoon_figures([(of_model(model), platoon)], 0)["recorded_growth"] == pytest.approx(0.2)


def test_errors_of_short_stretches_cancel_and_those_of_long_ones_do_not():
    for duration_s, error in ((40, 0), (100, np.log(2))):
        recorded = Traffic([platoon_of(swinging([1, 2, 3, 4], duration_s=duration_s))] * 2)
        assert recorded.error(recorded.recorded * [[2], [0.5]]) == pytest.approx(error)


def test_the_search_finds_a_known_optimum_through_noise_and_stops_at_a_bound():
    generator = np.random.default_rng(0)
    mixing, best = generator.normal(size=(9, 5)), np.array([2, -3, 0.5, 0, 1.5])
    bounds = np.array([[-5.0] * 5, [5, 5, 5, 5, 1]])

    def measure(points, _):
        figures = np.c_[np.sinh((points - best)[:, :4] @ mixing.T[:4] / 4), (points - best)[:, 4]]
        return figures + 0.02 * generator.normal(size=figures.shape[1])

    found = search(measure, lambda figures: figures @ figures, bounds, 30, generator)
    np.testing.assert_allclose(found, [2, -3, 0.5, 0, 1], atol=0.1)


@pytest.fixture(scope="module")
def calm_ring():
    """The bundled drivers, made so attentive to their leader's speed that a ring stays calm."""
    bundled = replace(fhmm_idm.load_model("default"), flow_match=None)
    people = fhmm_idm.adjust(bundled, {"relative_speed_gain_per_s": 0.6, "T_factor": 1.3})
    driven = standard_ring(STEP_S).drive(of_model(people).behaviours, 1, np.random.default_rng(0))
    return as_table(*(values[0, 200:1400] for values in driven))


def test_tuning_on_a_ring_gives_back_its_traffic_at_no_cost_on_its_pairs(calm_ring):
    episodes = load_episodes(calm_ring, STEP_S)
    bundled = fhmm_idm.load_model("default")
    untuned = replace(bundled, tuning=no_tuning(bundled))
    on_ring, on_pairs = (
        tune(untuned, data, 12, 2) for data in (episodes, replace(episodes, places={}))
    )
    trials = recorded_platoons(episodes, 10**6, 0)
    before, after = (
        platoon_figures([(of_model(model), each) for each in trials], 0)["platoon_error"]
        for model in (bundled, on_ring)
    )
    assert after < 0.1 < 0.3 < before
    assert on_ring.tuning_outcome.platoon_error == pytest.approx(after, abs=0.04)
    assert on_pairs.tuning_outcome.platoon_error is None
    with_term, without = (
        replay_figures(of_model(model), episodes, 100, 0)["gap_crps_m"].mean()
        for model in (on_ring, on_pairs)
    )
    assert with_term < 1.03 * without


def test_a_value_on_a_bound_and_a_wrong_traffic_are_warned_of_and_remembered(model, tmp_path):
    table = swinging([4, 2, 1, 0.1, 0.05], gap_m=55.0, period_s=60, duration_s=300)
    fhmm_idm.save_model(tune(model, load_episodes(table, STEP_S), 10, 2), tmp_path / "model.nc")
    warnings = " ".join(fhmm_idm.summarise(tmp_path / "model.nc").warnings)
    assert "Tuning ended on a bound for " in warnings
    assert "do not give back the recorded platoons" in warnings


def test_validate_judges_the_traffic_of_the_model_and_of_each_baseline(command, calm_ring, truth):
    calm_ring.to_csv("ring.csv", index=False)
    fhmm_idm.save_model(truth, "model.nc")
    status, printed, said = command("validate", "model.nc", "ring.csv", "--runs", 4, "--json")
    rows = {row["driver"]: row for row in json.loads(printed)}
    assert status == 0
    assert "unchecked" not in said
    assert rows.pop("ridge regression")["platoon_error"] is None
    assert len({row["platoon_error"] for row in rows.values()}) == 5
    for row in rows.values():
        assert row["recorded_speed_mps"] == pytest.approx(calm_ring.speed_mps.mean(), rel=0.05)
        assert row["platoon_gap_m"] == pytest.approx(8)
        assert row["ring_speed_mps"] is None


def test_the_report_shows_recorded_beside_simulated(calm_ring, tmp_path):
    page = fhmm_idm.write_report(
        "default", calm_ring, tmp_path / "a.html", figures=tmp_path / "figures", figure_format="png"
    ).read_text()
    table = pd.read_csv(tmp_path / "figures/traffic.csv", index_col="driver")
    assert table.platoon_error["this model"] > 0.3
    assert f"error is {table.platoon_error['this model']:.2f}" in page
    recorded, simulated, _ = fhmm_idm.figures.platoon_time_space("default", calm_ring).axes
    assert (
        simulated.collections[0].get_array().std() > 2 * recorded.collections[0].get_array().std()
    )


def test_without_platoons_the_traffic_is_called_unchecked(command, truth, episodes_file):
    fhmm_idm.save_model(truth, "model.nc")
    status, printed, said = command("validate", "model.nc", episodes_file, "--runs", 4)
    assert status == 0
    assert "The traffic is unchecked" in said
    assert "24 to 31%" in printed
    with pytest.raises(fhmm_idm.InputError, match="hold no platoon"):
        fhmm_idm.figures.platoon_time_space(truth, episodes_file)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["arizona-ring", "zalazone"])
def test_a_default_fit_gives_back_real_traffic(recorded, name):
    model = fhmm_idm.calibrate(path := recorded(f"{name}.csv", "platoons"))
    platoons = recorded_platoons(load_episodes(path, STEP_S), 10**6, 0)
    found = platoon_figures([(of_model(model), each) for each in platoons], 1)
    assert found["platoon_error"] < 0.1
    assert found["platoon_collision_share"] == 0


@pytest.mark.thorough
def test_a_default_fit_to_pairs_alone_gives_back_the_ring(recorded):
    model = fhmm_idm.calibrate(recorded("arizona-ring.csv"))
    episodes = load_episodes(recorded("arizona-ring.csv", "platoons"), STEP_S)
    (ring,) = recorded_platoons(episodes, 10**6, 0)
    assert platoon_figures([(of_model(model), ring)], 1)["platoon_error"] < 0.2


def test_the_waves_of_lone_followers_are_those_of_a_sine():
    time_s, frequency = np.arange(3000) / 5, 2 * np.pi / 15
    speed_mps = 10 + np.outer(np.sin(frequency * time_s), [1.0, 3.0])  # two runs
    found = traffic.log_waves(speed_mps, np.ones_like(speed_mps), np.array([0, 1500, 3000]), 0.2)
    sd_mps = np.sqrt((1 + 9) / 2 / 2)
    assert np.exp(found) == pytest.approx([sd_mps, sd_mps * 2 * np.sin(frequency / 2)], rel=0.02)
