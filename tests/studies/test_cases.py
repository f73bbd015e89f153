"""Tables of weighted cases, and what is pooled over them."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fhmm_idm
from fhmm_scenarios.definition.study_file import load_definition

STUDY = {"scenario": "scripted", "drivers": ["unresponsive"], "runs": 1, "warm_up_s": 0}
STUDY |= {"duration_s": 10, "parameters": {"max_braking_mps2": 7.6, "other_speed_kmh": 36}}
# The first two collide, at 10 and 5 m/s. The last one starts standing.
CASES = pd.DataFrame(
    {"name": list("abcd"), "weight": [4, 1, 2, 3], "speed_kmh": [72, 54, 30, 0], "gap_m": 20.5}
)


@pytest.fixture
def run_cases(default, tmp_path):
    def run(cases, parameters=(), **options):
        study = STUDY | {"parameters": STUDY["parameters"] | dict(parameters)}
        options = {"workers": 1, "overwrite": True} | options
        return fhmm_idm.study(default, study, tmp_path / "out", cases=cases, **options)

    return run


def clopper_pearson(share, count):
    events = share * count
    return stats.beta.ppf(
        [0.025, 0.975], [events, events + 1], [count - events + 1, count - events]
    )


@pytest.mark.parametrize("runs", [1, 20])
def test_weighted_shares_and_intervals_by_hand(run_cases, runs):
    """5 of 10 collide. The variance is 30 / 4 / 100, as that of 10 / 3 equal cases."""
    results = run_cases(CASES, runs=runs)
    row = results.pooled.iloc[0]
    assert (row.p_collision, row.effective_cases, row.cases) == pytest.approx((0.5, 10 / 3, 4))
    assert [row.p_collision_low, row.p_collision_high] == pytest.approx(
        clopper_pearson(0.5, 10 / 3)
    )
    assert row.mean_delta_v_mps == pytest.approx((4 * 5 + 2.5) / 5)
    assert np.average(results.runs().collision, weights=results.runs().weight) == 0.5
    assert results.cells.p_collision.tolist() == [1, 1, 0, 0]


def test_a_heavy_case_that_differs_widens_the_interval(run_cases):
    """The share is 0.4, and its variance (16 * 0.36 + 14 * 0.16) / 100, as that of 3 cases."""
    row = run_cases(CASES.assign(speed_kmh=[72, 30, 30, 0])).pooled.iloc[0]
    assert [row.p_collision_low, row.p_collision_high] == pytest.approx(clopper_pearson(0.4, 3))


def test_the_interval_holds_the_populations_share():
    from fhmm_scenarios.pooling import Ratio

    random, held = np.random.default_rng(0), 0
    for _ in range(300):
        weight = pd.Series(random.choice([1, 8], 40))
        share = random.binomial(5, np.where(weight == 8, 0.1, 0.7)) / 5
        _, low, high = Ratio.of(weight * share, weight).as_share()
        held += low <= (8 * 0.1 + 0.7) / 9 <= high
    assert held / 300 >= 0.95


def test_a_reduction_that_some_cases_pay_for_may_be_none():
    from fhmm_scenarios.pooling import Ratio

    before, net = pd.Series([10] * 10 + [0] * 90), pd.Series([10] * 10 + [-16] * 3 + [0] * 87)
    value, low, high = Ratio.of(net, before).as_reduction(harms=True)
    error = ((10 * 4.8**2 + 3 * 16**2) / 100**2 * 10 / 9) ** 0.5
    assert (value, low, high) == pytest.approx((0.52, 0.52 - stats.t.ppf(0.975, 9) * error, 1))


def test_cases_that_are_cut_short_or_infeasible_are_not_passed_over(run_cases):
    cases = CASES.assign(gap_m=[20, 70, 20, -5], distance_m=[np.nan] * 3 + [50])
    results = run_cases(cases)
    row = results.pooled.iloc[0]
    assert (row.p_collision, row.cut_short) == (pytest.approx(4 / 7), 1)
    assert row.p_collision_high == pytest.approx(clopper_pearson(5 / 7, 49 / 21)[1], abs=1e-3)
    page = fhmm_idm.write_report(results, output=results.folder / "report.html").read_text()
    assert "30.0% of the weight" in page


def test_a_studys_own_drivers_can_be_chosen_by_name():
    [late] = load_definition(
        "crashes", cases=CASES.assign(other_speed_kmh=0), drivers=["late"]
    ).drivers
    assert late.responses == {"none": 0, "late": 1, "weak": 0}


def test_an_assistants_benefit_is_weighted_and_counts_mitigation(run_cases):
    """At 1 m/s² the first hits at the root of 100 - 41 m/s, and the second not at all."""
    options = {"assistant": "aid", "controllers": {"aid": lambda view: -1}}
    results = run_cases(CASES, {"brake_lag_s": 0}, **options)
    row = results.pooled.set_index("driver").loc["unresponsive + aid"]
    assert (row.avoided_share, row.mitigated_share) == pytest.approx((0.2, 0.8))
    assert row.delta_v_reduction == pytest.approx(1 - 4 * 59**0.5 / 45)
    risk = 1 / (1 + np.exp(4.9429 - 0.1425 * np.array([10, 5, 59**0.5]) / 2 / 0.44704))
    assert row.injury_risk_reduction == pytest.approx(1 - 4 * risk[2] / (4 * risk[0] + risk[1]))
    page = fhmm_idm.write_report(results, output=results.folder / "report.html").read_text()
    assert "It avoids 20% of the collisions" in page


def test_a_grid_is_pooled_at_each_of_its_points(run_cases):
    table = run_cases(CASES, {"other_speed_kmh": [0, 36, 60]}).pooled
    assert table.other_speed_kmh.tolist() == [0, 36, 60]
    assert table.p_collision.tolist() == pytest.approx([0.7, 0.5, 0.4])


def test_weighted_cases_have_their_own_random_numbers(run_cases):
    cases = pd.DataFrame({"gap_m": [20.0] * 400})
    drawn = {"speed_kmh": {"distribution": "uniform", "low": 0, "high": 100}}
    results = run_cases(cases, drawn, drivers=["unresponsive", "mixture"])
    runs = results.runs()
    np.testing.assert_array_equal(runs.speed_kmh[:400], runs.speed_kmh[400:])
    assert stats.kstest(runs.speed_kmh[:400] / 100, "uniform").pvalue > 0.01
    assert runs.response[400:].nunique() == 3
    follower = results.rerun(777).query("car == 'follower 1'")
    assert follower.speed_mps.iloc[0] == pytest.approx(runs.speed_kmh[777] / 3.6)


def test_a_standing_follower_moves_off_or_rolls_on_as_it_is_told(run_cases):
    cases = pd.DataFrame({"speed_kmh": 0, "gap_m": 16, "follower_acceleration_mps2": [0, 2]})
    results = run_cases(cases, {"other_speed_kmh": 0}, drivers=["unresponsive", "human"])
    np.testing.assert_allclose(results.runs().impact_speed_mps, [np.nan, 8, np.nan, np.nan])
    assert results.run(2).least_gap_m < 12


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,weight,speed_kmh,gap_m\n007,1.5,72,20.5\nKöln,2,36,\nSource: our own\n", "utf-8"),
        ("Case;Weight;Speed (km/h);Gap [m]\r\n007;1,5;72;20,5\r\nKöln;2;36;\r\n;;;\r\n", "cp1252"),
        (
            "id\tspeed_mps\tgap_m\tweight\tsource\n007\t20\t20.5\t1.5\tx\nKöln\t10\t\t2\ty\n",
            "utf-16",
        ),
        (
            ",name,speed_kph,gap_m,weight\n0,007,72,20.5,1.5\n1,Köln,36,NA,2\n2,Total,,,3.5\n",
            "utf-8-sig",
        ),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "cases.csv").write_bytes(text.encode(encoding))
    study = STUDY | {"parameters": STUDY["parameters"] | {"gap_m": 9}}
    cases = load_definition(study, cases=tmp_path / "cases.csv").cases
    found = [(c.name, c.weight, *c.values["speed_kmh"], *c.values["gap_m"]) for c in cases]
    assert found == [("007", 1.5, 72, 20.5), ("Köln", 2, 36, 9)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weight": [1, -1, 1, 1]}, "row 3: weight must be a number above 0"),
        ({"weight": [1, None, 1, 1]}, "row 3: the weight is empty"),
        ({"gap_m": [1, 1, "far", 1]}, "row 4: gap_m must be a number, not 'far'"),
        ({"speed_kmh": [1, 1, 1, 900]}, "row 5: speed_kmh must be"),
        ({"gap_m": [None, 1, 1, 1]}, "row 2: gap_m is missing"),
        ({"name": list("abca")}, "two are called 'a'"),
        ({"other_sped_kmh": 5}, "if it is other_speed_kmh, name it so"),
        ({"other_speed": 5}, "if it is other_speed_kmh, name it so"),
        ({"gap_m": 20, "weight": ["1,500", 900, 80, 7]}, "may be for decimals or thousands"),
        ({"Weight (kg)": 1500}, "if it is mass_kg"),
        ({"braking_mps2": 5}, "which only lead-braking and cut-in"),
        ({"change_1_mps2": 6, "change_1_kmh": 0}, "row 2: change_1_s is missing"),
        ({"speed_mps": 5}, "two columns for speed_kmh"),
    ],
)
def test_mistakes_in_a_table_are_named(tmp_path, changes, message):
    CASES.assign(**changes).to_csv(tmp_path / "cases.csv", index=False)
    with pytest.raises(fhmm_idm.InputError, match=message):
        load_definition(STUDY, cases=tmp_path / "cases.csv")


def test_units_are_converted_and_a_dot_between_semicolons_is_not_guessed(tmp_path):
    table = {"Speed (mph)": 50, "Gap (feet)": 100, "Mass (tonnes)": 2, "Other mass (lbs)": 1000}
    table |= {"Dropout share (%)": 0.5, "Weight (%)": 20, "max braking (m/s²)": 7}
    [case] = load_definition(STUDY, cases=pd.DataFrame([table])).cases
    expected = {"speed_kmh": 80.4672, "gap_m": 30.48, "mass_kg": 2000, "other_mass_kg": 453.59237}
    expected |= {"dropout_share": 0.005, "max_braking_mps2": 7}
    assert {name: case.values[name][0] for name in expected} == pytest.approx(expected)
    (tmp_path / "cases.csv").write_text("weight;speed_kmh;gap_m\n1.250;50;20\n870;60;30\n")
    with pytest.raises(fhmm_idm.InputError, match="for decimals or thousands"):
        load_definition(STUDY, cases=tmp_path / "cases.csv")


def test_changes_of_speed_are_made_in_the_order_of_their_times(run_cases):
    """From 10 m/s, the leader slows to 5 m/s at once, and stops from 3 s on."""
    slow, stop, unset = (0, 5, 18), (3, 5, 0), (np.nan,) * 3
    names = [f"change_{number}_{unit}" for number in (1, 2, 3) for unit in ("s", "mps2", "kmh")]
    cases = pd.DataFrame([slow + stop + unset, stop + unset + slow], columns=names)
    results = run_cases(cases, {"speed_kmh": 0, "gap_m": 10})
    for run_id in (0, 1):
        assert results.rerun(run_id).gap_m.max() == pytest.approx(10 + 7.5 + 10 + 2.5)


def test_cases_that_share_their_random_numbers_count_as_no_more_than_their_runs(run_study):
    drawn = {"speed_kmh": {"distribution": "uniform", "low": 0, "high": 72}, "other_speed_kmh": 0}
    cases = [{"gap_m": 50 + number / 100} for number in range(40)]
    settings = {"drivers": ["unresponsive"], "duration_s": 5, "runs": 6, "cases": cases}
    row = run_study("ccr", drawn, **settings).pooled.iloc[0]
    assert row.effective_cases == 6
    assert row.p_collision_low == pytest.approx(clopper_pearson(row.p_collision, 6)[0])


def test_a_list_of_cases_is_pooled_and_drawn_as_a_scatter(run_study):
    random = np.random.default_rng(1)
    cases = [{"speed_kmh": v, "gap_m": s} for v, s in random.uniform([20, 10], [80, 45], (25, 2))]
    results = run_study("scripted", {"other_speed_kmh": 0}, drivers=["careful"], cases=cases)
    row, share = results.pooled.iloc[0], results.runs().collision.mean()
    assert [row.p_collision_low, row.p_collision_high] == pytest.approx(clopper_pearson(share, 25))
    axes = fhmm_idm.figures.collision_maps(results).axes[0]
    points = results.runs()[[axes.get_xlabel(), axes.get_ylabel()]].to_numpy()
    np.testing.assert_allclose(np.sort(axes.collections[0].get_offsets(), 0), np.sort(points, 0))


def test_an_earlier_folder_warns_of_the_human_and_keeps_the_users_own_table(run_cases):
    folder = run_cases(CASES, drivers=["human"]).folder
    record = json.loads((folder / "study.json").read_text())
    (folder / "study.json").write_text(json.dumps(record | {"revision": 3}))
    (folder / "pooled.csv").write_text("mine")
    with pytest.warns(fhmm_idm.FhmmWarning, match="the human driver's response time"):
        assert fhmm_idm.load_study(folder).pooled is None
    with pytest.raises(fhmm_idm.InputError, match=r"already holds pooled\.csv"):
        run_cases(CASES)
    assert (folder / "pooled.csv").read_text() == "mine"


def impact_speed_mps(crash):
    """Piece by piece of steady acceleration, the first root of the gap."""
    gap_m, leader_mps = crash.d_init, max(crash.v_l_init, 0)
    for rate, lasts_s in ((crash.a_2, crash.tau_2), (crash.a_1, crash.tau_1), (0, 100)):
        moving_s = min(lasts_s, -leader_mps / rate) if rate < 0 else lasts_s
        for rate_mps2, span_s in ((rate, moving_s), (0, lasts_s - moving_s)):
            closing_mps = crash.v_f_init - leader_mps
            square = closing_mps**2 - 2 * rate_mps2 * gap_m
            if square >= 0 and (closing_mps + square**0.5) * span_s > 2 * gap_m:
                return square**0.5
            gap_m -= closing_mps * span_s - rate_mps2 * span_s**2 / 2
            leader_mps += rate_mps2 * span_s
    return np.nan


def test_unresponsive_has_the_closed_forms_impacts_in_the_synthetic_crashes(recorded, tmp_path):
    crashes = pd.read_csv(recorded("synthetic_scenarios.csv", "crashes"))[::10]
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "crash_cases.py")
    cases = example["crash_cases"](crashes)
    results = fhmm_idm.study(
        "default", "crashes", tmp_path, cases=cases, drivers="unresponsive", runs=1
    )
    expected = [impact_speed_mps(crash) for crash in crashes.loc[cases.index].itertuples()]
    assert len(cases) == pytest.approx(800, abs=40)
    np.testing.assert_allclose(results.runs().impact_speed_mps, expected, atol=0.1)
