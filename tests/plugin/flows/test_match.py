"""Flows in the real SUMO, and the search for them."""

import json

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from sumo_plugin.flows import matching
from sumo_plugin.flows.matching import scaled
from sumo_plugin.flows.measures import Trial, saturation_flow_veh_h, served_veh_h


def test_a_lane_below_its_capacity_serves_its_demand():
    assert served_veh_h(Trial("Krauss", 100, 1.0, 1, 2), 1200) == pytest.approx(1200, rel=0.02)


def test_the_default_drivers_discharge_alike_at_either_step():
    model = fhmm_idm.load_model("default")
    fine, coarse = (saturation_flow_veh_h(Trial(model, 50, s, 1, 50)) for s in (0.2, 1.0))
    assert 1750 < fine < 1950
    assert coarse == pytest.approx(fine, rel=0.03)


def test_brisker_starts_pass_more_cars_also_where_people_keep_long_gaps():
    model = fhmm_idm.load_model("default")
    usual, briskest = (
        saturation_flow_veh_h(Trial(scaled(model, model.tuning, 1.5, starts), 50, 0.2, 1, 30))
        for starts in (1.0, 0.4)
    )
    assert briskest > 1.08 * usual


@pytest.mark.parametrize("wanted", [(1500, 2000), (2300, 1500), (1900, 1850)])
def test_the_search_finds_a_curved_and_noisy_root(wanted):
    def flows(log_factors):
        gap, start = np.exp(log_factors)
        return 3600 / np.array([0.5 + 1.1 * gap + 0.2 * start, 1.0 + 0.1 * gap + 0.9 * start])

    errors, usual = [], np.array([flow.elasticities for flow in matching._FLOWS])
    for seed in range(20):
        random, tried, misses = np.random.default_rng(seed), [np.zeros(2)], []
        for effort in matching._EFFORTS[:-1]:
            misses.append(
                np.log(flows(tried[-1]) / wanted) + random.normal(0, 0.016 / effort**0.5, 2)
            )
            tried.append(
                matching.next_log_factors(
                    np.array(tried), np.array(misses), usual, matching._EFFORTS
                )
            )
        errors.append(flows(tried[-1]) / wanted - 1)
    assert np.sqrt(np.mean(np.square(errors))) < 0.01


def test_scaling_keeps_the_regimes_and_the_differences_between_drivers():
    model = fhmm_idm.load_model("default")
    other = scaled(model, model.tuning, 1.3 * model.flow_match.time_gap_factor, 1.0)
    leader = {"time_s": np.arange(2000) / 5, "speed_mps": 15, "relative_speed_mps": 0, "gap_m": 25}
    table = pd.DataFrame({"episode_id": "steady", **leader})
    before, after = (fhmm_idm.replay(m, table).query("time_s > 100").gap_m for m in (model, other))
    assert 1.08 < after.mean() / before.mean() < 1.3
    assert np.log(after).std() == pytest.approx(np.log(before).std(), rel=0.1)
    pd.testing.assert_frame_equal(fhmm_idm.label(other, table), fhmm_idm.label(model, table))


def test_a_matched_model_gives_the_flow_in_other_runs(command, monkeypatch):
    capacity, saturation = matching._FLOWS
    monkeypatch.setattr(matching, "_FLOWS", (capacity, saturation._replace(runs=[(1.0, 40)])))
    options = "--saturation-flow", 1550, "--speed-limit", 60
    status, printed, said = command("match", "default-0.1", "-o", "local.nc", *options)
    assert status == 0
    assert "for 1,550 wanted" in " ".join(printed.split())
    assert "given those of the bundled model" in said
    model = fhmm_idm.load_model("local.nc")
    assert saturation_flow_veh_h(Trial(model, 60, 1.0, 7, 150)) == pytest.approx(1550, rel=0.02)
    stored = json.loads(command("summary", "local.nc", "--json")[1])["fit"]["flow_match"]
    assert (stored["time_gap_factor"], stored["signal_limit_kmh"]) == (1, 60)


@pytest.mark.thorough
def test_a_flow_out_of_reach_is_refused_with_the_range():
    with pytest.raises(fhmm_idm.InputError, match=r"3,500 .* about (9|1,0)\d0 to 2,[1-3]\d0"):
        fhmm_idm.match("default", saturation_flow_veh_h=3500)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "nothing to match"),
        (["--capacity", -5], "positive number"),
        (["--saturation-flow", "nan"], "positive number"),
        (["--capacity", 2000, "--speed-limit", 14], "speed limit in km/h must be between"),
    ],
)
def test_a_bad_request_is_refused_at_once(command, options, message):
    status, _, said = command("match", "default", "-o", "local.nc", *options)
    assert (status, message in said) == (1, True)
