"""The SUMO engine against the compiled one, and against SUMO's own instruments."""

from xml.etree import ElementTree

import numpy as np
import pytest

from fhmm_scenarios.batches import measures, stage, traces
from fhmm_scenarios.definition.study_file import load_definition
from fhmm_scenarios.plan import make_plan
from fhmm_scenarios.sampling import draw

SUMO = {"engine": "sumo"}
DRIVERS = ["human", "model", "careful", "fsm", "rss"]
ASSUMED = {"reaction_time_s": 0.75, "max_braking_mps2": 7.6}


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


SCENARIOS = {
    "lead-braking": {"speed_kmh": uniform(12, 128), "braking_mps2": uniform(0.5, 9.3)},
    "cut-in": {
        "speed_kmh": uniform(60, 100),
        "other_speed_kmh": 40,
        "gap_m": uniform(1, 60),
        "lateral_speed_mps": uniform(0.3, 1.7),
    },
    "cut-out": {
        "speed_kmh": uniform(80, 130),
        "distance_m": uniform(30, 60),
        "headway_s": 1.2,
        "lateral_speed_mps": uniform(1.5, 2.9),
    },
}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_engines_agree_run_by_run(run_study, scenario):
    settings = {"runs": 12, "drivers": DRIVERS, "duration_s": 10, "warm_up_s": 2}
    native = run_study(scenario, SCENARIOS[scenario], **settings).runs()
    sumo = run_study(scenario, SCENARIOS[scenario], SUMO, **settings).runs()
    assert 0 < native.collision.sum() < 50
    assert native.collision.equals(sumo.collision)
    assert native.onset_regime.equals(sumo.onset_regime)
    for measure in ("least_gap_m", "impact_speed_mps", "time_exposed_s"):
        np.testing.assert_allclose(sumo[measure], native[measure], atol=0.01)


def test_sumos_own_drivers_brake_within_the_limit_and_can_collide(run_study):
    drivers = ["sumo-krauss", "sumo-idm", "sumo-eidm", "sumo-w99"]
    parameters = {"speed_kmh": 72, "other_speed_kmh": 0, "gap_m": [24, 120]}  # a stop takes 26 m
    results = run_study("ccr", parameters, SUMO, drivers=drivers, runs=2, warm_up_s=2)
    runs = results.runs()
    assert results.cells.p_collision.tolist() == [1, 0] * 4
    assert runs.peak_braking_mps2.max() == pytest.approx(7.6)
    np.testing.assert_allclose(runs.onset_gap_m, runs.gap_m)
    again = results.rerun(3).query("car == 'follower 1' and time_s >= 0")
    assert again.gap_m.min() == pytest.approx(runs.least_gap_m[3], abs=0.01)
    assert runs.least_ttc_s[2] != runs.least_ttc_s[3]  # Krauss dawdles at random


def test_controllers_lead_and_follow_alike_in_both_engines(run_study):
    def cruise_control(view):
        return min(0.2 * (view.gap_m - 2 - view.speed_mps) - view.relative_speed_mps, 1)

    options = {"controllers": {"acc": cruise_control}}
    settings = {"drivers": ["model", "acc"], "leader": "acc", "followers": 2, "runs": 3}
    parameters = {"speed_kmh": 70, "braking_mps2": 4}
    native = run_study("lead-braking", parameters, options, **settings).runs()
    sumo = run_study("lead-braking", parameters, options | SUMO, **settings).runs()
    assert native.least_gap_m.between(0, 10).all()
    np.testing.assert_allclose(sumo.least_gap_m, native.least_gap_m, atol=0.01)


def single_runs(default, scenario, parameters, runs):
    study = {"scenario": scenario, "parameters": ASSUMED | parameters, "warm_up_s": 1}
    definition = load_definition(study | {"runs": runs, "duration_s": 15})
    plan = make_plan(definition, default, "sumo", {}, None)
    for run_id in range(runs):
        batch = plan.batch_of(run_id)
        staged = stage(plan, batch, draw(plan, batch))
        yield plan, staged, measures(plan, 0, staged)[0]


def test_measures_match_sumos_ssm_device(default, tmp_path):
    parameters = {"speed_kmh": uniform(50, 70), "braking_mps2": uniform(2, 5), "headway_s": 2}
    parameters["speed_drop_kmh"] = 40  # the device has no time gap to a car that stands
    options = ["--device.ssm.explicit", "2", "--device.ssm.file", str(tmp_path / "ssm.xml")]
    options += ["--device.ssm.measures", "TTC DRAC BR TGAP", "--device.ssm.thresholds", "9 0 0 9"]
    options += ["--device.ssm.range", "200", "--precision", "6"]
    for plan, staged, ours in single_runs(default, "platoon", parameters, 5):
        list(traces(plan, 0, staged, sumo_options=options))
        device = ElementTree.parse(tmp_path / "ssm.xml")

        def values(tag, device=device):
            return [float(found.get("value")) for found in device.iter(tag)]

        assert ours["least_ttc_s"] == pytest.approx(min(values("minTTC")), rel=0.01)
        assert ours["greatest_drac_mps2"] == pytest.approx(max(values("maxDRAC")), rel=0.01)
        assert ours["peak_braking_mps2"] == pytest.approx(max(values("maxBR")), rel=0.01)
        assert ours["least_headway_s"] == pytest.approx(min(values("minTGAP")), rel=0.01)


def test_sumo_sees_the_same_collisions(default, tmp_path, monkeypatch):
    options = "--step-method.ballistic --collision.action warn --collision.mingap-factor 0"
    monkeypatch.setattr("fhmm_scenarios.engines.in_sumo._OPTIONS", f"{options} --no-warnings")
    ours, sumos, path = [], [], tmp_path / "collisions.xml"
    for plan, staged, found in single_runs(default, "lead-braking", SCENARIOS["lead-braking"], 15):
        list(traces(plan, 0, staged, sumo_options=["--collision-output", str(path)]))
        if found["collision"]:  # the run ends with that step, and SUMO allows an overlap of 1 mm
            until_its_end_s = -found["collision_time_s"] % 0.1
            if until_its_end_s * found["impact_speed_mps"] < 0.001:
                continue
        ours.append(bool(found["collision"]))
        sumos.append(ElementTree.parse(path).find("collision") is not None)
    assert ours == sumos
    assert 0 < sum(ours) < len(ours)
