"""Drivers who crash, how hard they do, and where."""

import json

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_scenarios.sensitivity import influences

STANDING = {"speed_kmh": 72, "other_speed_kmh": 0, "gap_m": 101}


def test_unresponsive_always_hits_a_standing_car(run_study):
    parameters = {"speed_kmh": [10, 20, 30, 110], "other_speed_kmh": 0, "ttc_s": 5}
    runs = run_study("ccr", parameters, drivers=["unresponsive"]).runs()
    np.testing.assert_allclose(runs.impact_speed_mps, runs.speed_kmh / 3.6)
    np.testing.assert_allclose(runs.collision_time_s, 5)


def impact_mps(ttc_s, braking_mps2):
    """From 20 m/s: braking starts at 0.4 m/s² and rises by 12.65 m/s³."""
    ramp_s = (braking_mps2 - 0.4) / 12.65
    speed_mps = 20 - 0.4 * ramp_s - 12.65 * ramp_s**2 / 2
    left_m = 20 * (ttc_s - ramp_s) + 0.2 * ramp_s**2 + 12.65 * ramp_s**3 / 6
    return (speed_mps**2 - 2 * braking_mps2 * left_m) ** 0.5


def test_a_mixture_has_its_shares_and_each_response_its_closed_form(run_study):
    shares = {"none": 0.2, "late": 0.5, "weak": 0.3}
    driver = {"driver": "mixture", "shares": shares, "late_ttc_s": 0.8}
    runs = run_study("ccr", STANDING, drivers=[driver], runs=200).runs()
    assert runs.response.value_counts(normalize=True).to_dict() == pytest.approx(shares, abs=0.015)
    expected = {"none": 20, "late": impact_mps(0.8, 7.6), "weak": impact_mps(2, 2.5)}
    np.testing.assert_allclose(runs.impact_speed_mps, runs.response.map(expected), atol=0.02)


def test_a_warning_reaches_those_who_respond_at_all(default, tmp_path):
    options = {
        "controllers": {"aid": lambda view: fhmm_idm.Intervention(warning=view.time_s >= 2.5)}
    }
    study = {"scenario": "ccr", "parameters": STANDING | {"max_braking_mps2": 7.6}}
    study |= {"drivers": ["mixture"], "runs": 9, "assistant": "aid"}
    results = fhmm_idm.study(default, study, tmp_path, workers=1, **options)
    helped = results.runs().query("driver != 'mixture'").groupby("response").impact_speed_mps.max()
    expected = [impact_mps(1.3, 7.6), 20, impact_mps(2, 2.5)]  # 5.05 - 2.5 - 1.25 s
    assert helped.tolist() == pytest.approx(expected, abs=0.05)


def test_a_mixture_takes_the_studys_reaction_time(run_study):
    options = {"controllers": {"aid": lambda view: fhmm_idm.Intervention(warning=view.time_s >= 3)}}
    late, parameters = {"driver": "mixture", "shares": {"late": 1}}, {"reaction_time_s": [0.8, 1.2]}
    runs = run_study("ccr", STANDING | parameters, options, drivers=[late], assistant="aid").runs()
    expected = [impact_mps(1.25, 7.6), impact_mps(0.85, 7.6)]
    assert runs.impact_speed_mps[2:].tolist() == pytest.approx(expected, abs=0.05)


def test_one_who_brakes_already_does_not_ease_off_to_respond(run_study):
    parameters = STANDING | {"gap_m": 45, "follower_acceleration_mps2": [-5, -12]}
    runs = run_study("ccr", parameters, drivers=["mixture"], runs=6).runs()
    expected = 45 - 200 / np.minimum(-runs.follower_acceleration_mps2, 7.6)
    np.testing.assert_allclose(runs.least_gap_m, expected, atol=0.02)


@pytest.mark.parametrize(
    ("driver", "message"),
    [
        ({"driver": "mixture", "shares": {"none": 0.5}}, "must add up to 1, not 0.5"),
        ({"driver": "mixture", "shares": {"never": 1}}, "shares.never"),
        ({"driver": "unresponsive", "late_ttc_s": 1}, "not a setting of unresponsive"),
    ],
)
def test_mistakes_in_a_mixture_are_named(run_study, driver, message):
    with pytest.raises(fhmm_idm.InputError, match=message):
        run_study("ccr", STANDING, drivers=[driver])


def test_a_controller_keeps_a_name_that_was_built_in_later(run_study):
    options = {"controllers": {"unresponsive": lambda view: -5 * (view.time_s >= 0)}}
    results = run_study("ccr", STANDING, options, drivers=["unresponsive"])
    assert results.run(0).least_gap_m == pytest.approx(61)
    record = json.loads((path := results.folder / "study.json").read_text())
    record["study"]["drivers"] = ["unresponsive"]  # as earlier releases wrote it
    path.write_text(json.dumps(record))
    assert fhmm_idm.load_study(results.folder).rerun(0, **options).gap_m.min() == pytest.approx(61)


def test_delta_v_and_injuries_by_hand(run_study):
    parameters = STANDING | {"mass_kg": 1000, "other_mass_kg": 3000, "restitution": [0, 0.2]}
    injury = {"struck": {"intercept": -2.0, "slope": 0.1, "unit": "kmh"}}
    runs = run_study("ccr", parameters, drivers=["unresponsive"], injury=injury).runs()
    np.testing.assert_allclose(runs[["delta_v_mps", "other_delta_v_mps"]], [[15, 5], [18, 6]])
    assert runs.injury_risk[0] == pytest.approx(0.45974, abs=1e-4)  # at 33.554 mph
    assert runs.other_injury_risk[0] == pytest.approx(1 / (1 + np.exp(0.2)))


def test_a_follower_that_hits_another_meets_its_own_mass(run_study):
    parameters = STANDING | {"other_mass_kg": 30_000, "headway_s": 1}
    options = {"controllers": {"acc": lambda view: -7 * (view.time_s >= 0)}}
    run = run_study("ccr", parameters, options, drivers=["unresponsive"], leader="acc").run(0)
    assert run.delta_v_mps == pytest.approx(run.impact_speed_mps / 2)


def test_a_tap_from_behind_does_not_pass_for_a_slower_crash(run_study):
    parameters = STANDING | {"gap_m": 22, "headway_s": [0.1, 3]}
    options = {"controllers": {"aid": lambda view: -9 if view.relative_speed_mps > 15 else None}}
    settings = {"drivers": ["unresponsive"], "followers": 2, "assistant": "aid"}
    results = run_study("ccr", parameters, options, **settings)
    assert results.run(2).impact_speed_mps < 6 < results.run(3).impact_speed_mps
    assert results.assistance.mitigated.tolist() == [0, 1]
    assert results.assistance.injury_risk_reduction[0] == 0
    assert not results.cells.cut_short.any()


def test_labels_keep_names_that_results_took_later(run_study):
    parameters = STANDING | {"labels": {"mitigated": "no", "delta_v_mps": 3}}
    options = {"controllers": {"aid": lambda view: None}}
    results = run_study("ccr", parameters, options, drivers=["careful"], assistant="aid")
    assert results.cells.loc[0, ["mitigated", "delta_v_mps"]].tolist() == ["no", 3]
    assert results.assistance.loc[0, ["mitigated (label)", "mitigated"]].tolist() == ["no", 0]


def test_the_boundary_and_the_influences_are_the_closed_forms(run_study):
    """In 5 s a follower covers 5 v, and the lag of no assistant decides nothing."""
    spans = {"speed_kmh": (18, 108), "gap_m": (25, 150), "brake_lag_s": (0, 1)}
    parameters = {
        n: {"distribution": "uniform", "low": a, "high": b} for n, (a, b) in spans.items()
    }
    settings = {"drivers": ["unresponsive"], "runs": 4000, "duration_s": 5, "warm_up_s": 0}
    results = run_study("ccr", parameters | {"other_speed_kmh": 0}, **settings)
    found = influences(results.runs(), list(spans)).unresponsive
    assert found[list(spans)].tolist() == pytest.approx([1 / 3, 1 / 3, 0], abs=0.04)

    axes = fhmm_idm.figures.safe_boundary(results).axes[0]
    names = [axes.get_xlabel(), axes.get_ylabel()]
    line = pd.DataFrame(axes.collections[1].get_paths()[0].vertices, columns=names)
    assert len(line) > 50
    np.testing.assert_allclose(line.gap_m, 5 * line.speed_kmh / 3.6, atol=4)

    panels = {
        axes.get_xlabel(): axes for axes in fhmm_idm.figures.outcome_by_parameter(results).axes
    }
    gap_m, share = panels["gap_m"].lines[0].get_data()
    np.testing.assert_allclose(share, (150 - gap_m) / 125, atol=0.07)

    delta_v_mps, share = (
        fhmm_idm.figures.severity_distributions(results).axes[0].lines[0].get_data()
    )
    np.testing.assert_allclose(
        share, 0.5 - ((2 * delta_v_mps - 5) / 25).clip(0, 1) ** 2 / 2, atol=0.03
    )
