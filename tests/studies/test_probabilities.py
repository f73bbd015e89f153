"""Draws, intervals and the rare-event estimate against known distributions."""

import numpy as np
import pytest
from scipy import stats

import fhmm_idm
from fhmm_core.driving.random_numbers import bounded_normal_quantiles

BRAKING = {"speed_kmh": 100, "braking_mps2": 7, "headway_s": 2}


def test_distributions_have_the_stated_shape_and_are_common_to_all_drivers(run_study):
    parameters = {
        "speed_kmh": {"distribution": "normal", "mean": 50, "sd": 20, "low": 30},
        "braking_mps2": {"distribution": "uniform", "low": 2, "high": 3},
        "reaction_time_s": {"distribution": "lognormal", "median": 0.8, "log_sd": 0.2},
    }
    settings = {"drivers": ["model", "idm"], "runs": 12_000, "duration_s": 1, "warm_up_s": 0}
    runs = run_study("lead-braking", parameters, **settings).runs()
    model, idm = (runs[runs.driver == name].reset_index() for name in ("model", "idm"))
    truths = stats.truncnorm(-1, 10, 50, 20), stats.uniform(2, 1), stats.lognorm(0.2, scale=0.8)
    for name, truth in zip(parameters, truths, strict=True):
        assert stats.kstest(model[name], truth.cdf).pvalue > 0.001
        assert model[name].equals(idm[name])
        assert model[name].is_unique
    assert np.abs(np.corrcoef(model[list(parameters)].T) - np.eye(3)).max() < 0.04


def test_a_chosen_gap_factor_is_distributed_like_a_drawn_one():
    levels = np.linspace(0.001, 0.999, 50)
    drawn = 2 * np.random.default_rng(0).random((3, 1_000_000)).sum(axis=0) - 3
    np.testing.assert_allclose(
        bounded_normal_quantiles(levels), np.quantile(drawn, levels), atol=0.02
    )


def test_a_run_depends_on_the_seed_and_its_number_alone(run_study):
    alone = run_study("lead-braking", BRAKING, runs=20).runs()
    grid = BRAKING | {"speed_kmh": [50, 100]}
    among = run_study("lead-braking", grid, runs=70, drivers=["idm", "model"]).runs()
    among = among.query("driver == 'model' and speed_kmh == 100 and number <= 20")
    assert among.time_exposed_s.tolist() == alone.time_exposed_s.tolist()
    other = run_study("lead-braking", BRAKING, runs=20, seed=1).runs()
    assert not set(other.time_exposed_s) & set(alone.time_exposed_s)


def test_intervals_are_clopper_and_pearsons_and_regimes_add_up(run_study):
    results = run_study("lead-braking", BRAKING | {"braking_mps2": [1, 7]}, runs=500)
    runs, cells, regimes = results.runs(), results.cells, results.regimes
    assert cells.collisions.tolist() == runs.groupby("cell").collision.sum().tolist()
    assert cells.collisions[0] == 0 < cells.collisions[1]
    for row in [*cells.itertuples(), *regimes.itertuples()]:
        exact = stats.binomtest(row.collisions, row.runs).proportion_ci()
        assert (row.p_collision_low, row.p_collision_high) == pytest.approx(tuple(exact), abs=1e-8)
    counted = runs.groupby(["cell", "onset_regime"]).collision.agg(["size", "sum"])
    np.testing.assert_array_equal(regimes[["runs", "collisions"]], counted)
    np.testing.assert_allclose(regimes.groupby("cell").share.sum(), 1)


def test_the_warm_up_leaves_drivers_at_their_own_gaps_in_any_regime(run_study):
    runs = run_study("lead-braking", {"speed_kmh": 72, "braking_mps2": 1}, runs=300).runs()
    assert 20 < runs.onset_gap_m.median() < 36
    assert runs.onset_gap_m.std() > 5
    assert set(runs.onset_regime) == {1, 2, 3, 4, 5}


def test_a_driver_can_be_kept_in_one_regime(run_study):
    drivers = [{"name": "close", "regime": 1}, {"name": "far", "regime": 5}]
    results = run_study(
        "lead-braking", {"speed_kmh": 72, "braking_mps2": 1}, drivers=drivers, runs=50
    )
    assert set(results.rerun(60).query("car == 'follower 1'").regime) == {5}
    gaps_m = results.runs().groupby("driver").onset_gap_m.mean()
    assert gaps_m["far"] > 1.5 * gaps_m["close"]


def test_the_rare_event_estimate_finds_a_known_probability(run_study):
    # The careful driver collides if and only if its headway is under some boundary.
    cruise = {"speed_kmh": 100, "braking_mps2": 9}
    grid = cruise | {"headway_s": {"low": 1, "high": 1.5, "step": 0.0005}}
    boundary_s = run_study("lead-braking", grid, drivers=["careful"]).runs().query("collision")
    truth = stats.norm.cdf(boundary_s.headway_s.max() + 0.00025, 2, 0.16)
    assert 1e-7 < truth < 1e-4
    drawn = cruise | {"headway_s": {"distribution": "normal", "mean": 2, "sd": 0.16}}
    settings = {"drivers": ["careful"], "runs": 2000, "rare_events": True, "warm_up_s": 0}
    cells = [run_study("lead-braking", drawn, seed=n, **settings).cells.iloc[0] for n in range(12)]
    assert sum(cell.p_collision_low < truth < cell.p_collision_high for cell in cells) >= 10
    assert np.mean([cell.p_collision for cell in cells]) == pytest.approx(truth, rel=0.08)
    assert max(cell.p_collision_high / cell.p_collision_low for cell in cells) < 1.7


def test_the_rare_event_estimate_agrees_with_plain_runs_of_the_model(run_study):
    reaction = {"distribution": "lognormal", "median": 0.4, "log_sd": 0.3}
    parameters = {"speed_kmh": 70, "braking_mps2": 6, "headway_s": 2, "reaction_time_s": reaction}
    short = {"duration_s": 8, "warm_up_s": 2}
    plain = run_study("lead-braking", parameters, runs=100_000, **short).cells.iloc[0]
    results = run_study("lead-braking", parameters, runs=4000, rare_events=True, **short)
    rare, runs = results.cells.iloc[0], results.runs()
    assert 30 < plain.collisions < 1000
    assert plain.p_collision_low < rare.p_collision_high
    assert rare.p_collision_low < plain.p_collision_high
    assert rare.collisions > 500
    assert runs.weight.max() <= 10
    assert runs.weight.mean() == pytest.approx(1, abs=0.05)
    hit = runs[runs.collision].iloc[0]
    assert results.rerun(hit.run_id).time_s.max() == pytest.approx(hit.collision_time_s, abs=0.1)


def test_with_no_collision_in_reach_a_rare_event_study_gives_a_bound(run_study):
    gentle = {"speed_kmh": 30, "braking_mps2": 0.5, "headway_s": 3, "reaction_time_s": 0}
    results = run_study(
        "lead-braking", gentle, runs=1000, rare_events=True, drivers=["model", "idm"]
    )
    assert results.cells.collisions.tolist() == [0, 0]
    assert results.cells.p_collision_high.between(3.6e-3, 3.7e-2).all()
    assert fhmm_idm.load_study(results.folder).cells.equals(results.cells)
