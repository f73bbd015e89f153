import numpy as np
import pytest

import fhmm_idm
from fhmm_idm.tutorials.assistant import emergency_brake

SHORT = {"assistant": "aid", "duration_s": 5, "warm_up_s": 1}
GLANCE = {"speed_kmh": 50, "headway_s": 1.5, "braking_mps2": [1, 6], "glance_s": 3}


def assisted(run_study, assistant, scenario, parameters, **settings):
    options = {"controllers": {"aid": assistant}}
    return run_study(scenario, parameters, options, **SHORT | settings)


def test_one_that_does_nothing_changes_nothing(run_study):
    results = assisted(
        run_study, lambda view: None, "lead-braking", GLANCE, drivers=["human"], runs=10
    )
    alone, helped = (rows.least_gap_m.to_numpy() for _, rows in results.runs().groupby("driver"))
    np.testing.assert_array_equal(alone, helped)
    assert not results.assistance[["avoided", "caused", "needless"]].any(axis=None)


def test_the_delay_and_the_lag_cost_their_distances(run_study):
    """A car at 20 m/s that brakes at 5 m/s² from a gap of 80 m, and whose driver never does."""
    parameters = {"speed_kmh": 72, "other_speed_kmh": 0, "gap_m": 90.1}
    parameters |= {"sensor_delay_s": [0, 0.255], "brake_lag_s": [0, 0.3]}
    options = {
        "controllers": {"aid": lambda view: -5 if view.gap_m < 80 else None, "none": lambda _: 0}
    }
    settings = SHORT | {"drivers": ["none"], "step_s": 0.01, "duration_s": 6}
    results = run_study("ccr", parameters, options, **settings)
    lost_m = 40 - results.runs().least_gap_m[4:]
    np.testing.assert_allclose(lost_m, [0, 6 - 0.225, 5.1, 11.1 - 0.225], atol=0.25)
    table = results.assistance
    assert table.avoided_share.tolist() == [1] * 4
    assert table.impact_speed_saved_mps.tolist() == [20] * 4
    assert table.avoided_share_low[0] == pytest.approx(0.025)


def test_the_example_saves_people_who_look_away(run_study):
    results = assisted(
        run_study, emergency_brake, "lead-braking", GLANCE, drivers=["human"], runs=20
    )
    calm, urgent = (row for _, row in results.assistance.iterrows())
    assert (calm.collisions_without, calm.needless) == (0, 0)
    assert urgent.collisions_without > 10
    assert 0 < urgent.impact_speed_saved_mps_low < urgent.impact_speed_saved_mps
    assert (
        "What the assistant changed"
        in fhmm_idm.write_report(results, output=results.folder / "report.html").read_text()
    )
    again = results.rerun(79, controllers={"aid": emergency_brake}).query("car == 'follower 1'")
    assert again.gap_m.min() == pytest.approx(results.run(79).least_gap_m, abs=0.7)


def test_a_warning_alone_brings_the_eyes_back_and_can_be_needless(run_study):
    def warn(view):
        return fhmm_idm.Intervention(warning=view.time_s > 0.1)

    settings = {"drivers": ["human"], "runs": 20, "duration_s": 25}
    table = assisted(run_study, warn, "lead-braking", GLANCE, **settings).assistance
    assert table.needless_share[0] == 1
    assert table.avoided_share[1] > 0.6


def test_the_report_opens_with_the_collisions_that_it_causes(run_study):
    """Unaided, the car is past before the other arrives. Braking keeps it alongside."""
    parameters = {"speed_kmh": 72, "other_speed_kmh": 54, "gap_m": 0.5, "lateral_speed_mps": 0.8}
    options = {"controllers": {"aid": lambda v: -3 if v.time_s > 0 else None, "none": lambda _: 0}}
    results = run_study("cut-in", parameters, options, **SHORT, drivers=["none"])
    page = fhmm_idm.write_report(results, output=results.folder / "report.html").read_text()
    assert "It avoided 0 of 0 collisions, and caused 1<" in page

    drawn = fhmm_idm.figures.study_run(results, 1, **options).axes
    time_s, offset_m = drawn[3].lines[0].get_data()
    assert offset_m[np.isclose(time_s, 1)] == pytest.approx(3.5 - 0.8)
    assert drawn[1].lines[0].get_ydata()[np.isclose(time_s, 0)] == pytest.approx(0.5)


def test_one_that_brakes_with_the_wrong_sign_is_said_to_do_nothing(run_study):
    results = assisted(run_study, lambda view: 9, "lead-braking", GLANCE, drivers=["careful"])
    page = fhmm_idm.write_report(results, output=results.folder / "report.html").read_text()
    assert "It never warned or braked" in page


def test_mistakes_are_named(run_study):
    with pytest.raises(fhmm_idm.InputError, match=r"--controller mine=my\.py:brake"):
        run_study("lead-braking", GLANCE, assistant="my.py:brake")
    with pytest.raises(fhmm_idm.InputError, match="assistant must name your own controller"):
        run_study("lead-braking", GLANCE, **SHORT)
    with pytest.raises(fhmm_idm.InputError, match="neither rare_events"):
        assisted(run_study, print, "lead-braking", GLANCE, rare_events=True)
    with pytest.raises(fhmm_idm.InputError, match="returned 'brake', not an acceleration"):
        assisted(run_study, lambda view: "brake", "lead-braking", GLANCE)


def test_a_collision_that_is_only_put_off_beyond_the_end_is_not_avoided(run_study):
    """Unaided, the car hits after 4.5 s. Braking at 1 m/s², it would after 5.2 s."""
    parameters = {"speed_kmh": 72, "other_speed_kmh": 0, "gap_m": 90, "brake_lag_s": 0}
    options = {"controllers": {"aid": lambda view: -1, "none": lambda _: 0}}
    results = run_study("ccr", parameters, options, **SHORT | {"drivers": ["none"], "runs": 20})
    row = results.assistance.iloc[0]
    assert (row.collisions_without, row.avoided, row.unsettled) == (20, 0, 20)
    assert (row.avoided_share, row.avoided_share_high, row.impact_speed_saved_mps) == (0, 1, 0)


def test_braking_in_the_warm_up_counts_but_leaves_a_given_gap_as_it_is(run_study):
    parameters = {"speed_kmh": 72, "other_speed_kmh": 0, "gap_m": 90}
    results = assisted(
        run_study, lambda view: -9 * (view.time_s < 0), "ccr", parameters, drivers=["unresponsive"]
    )
    assert results.runs().collision_time_s.tolist() == pytest.approx([4.5, 4.5])
    assert results.run(1).intervention_time_s == -1


def seen(run_study, parameters, **settings):
    """What an assistant is shown, in a run 30 m behind a leader that is as fast."""
    views = []
    scene = {"speed_kmh": 36, "other_speed_kmh": 36, "gap_m": 30} | parameters
    settings = {"drivers": ["unresponsive"], "duration_s": 600} | settings
    results = assisted(run_study, views.append, "ccr", scene, **settings)
    return np.array([(view.gap_m, view.relative_speed_mps) for view in views]).T, results


def test_a_sensors_noise_and_dropouts_have_their_sizes_and_rerun_repeats_them(run_study):
    errors = {"gap_noise_m": 0.5, "relative_speed_noise_mps": 0.2}
    (gap_m, closing_mps), results = seen(
        run_study, errors | {"dropout_share": 0.2, "dropout_s": 0.5}
    )
    lost = np.isinf(gap_m)
    assert lost.mean() == pytest.approx(0.2, abs=0.04)
    assert 0.1 * lost.sum() / (np.diff(lost * 1) == 1).sum() == pytest.approx(0.56, abs=0.1)
    assert (gap_m[~lost].mean(), gap_m[~lost].std()) == pytest.approx((30, 0.5), abs=0.03)
    assert closing_mps[~lost].std() == pytest.approx(0.2, abs=0.01)
    results.rerun(1, controllers={"aid": (again := []).append})
    assert [view.gap_m for view in again] == gap_m.tolist()


@pytest.mark.parametrize(("in_view", "first_m"), [(1, [32, 31, 30]), (0, [np.inf, np.inf, 30])])
def test_the_delay_reaches_back_before_a_run_with_no_warm_up(run_study, in_view, first_m):
    parameters = {"other_speed_kmh": 0, "sensor_delay_s": 0.2, "in_view": in_view}
    (gap_m, _), _ = seen(run_study, parameters, warm_up_s=0)
    assert gap_m[:3] == pytest.approx(first_m)


def test_false_targets_stand_in_the_path_at_their_rate(run_study):
    (gap_m, closing_mps), _ = seen(run_study, {"false_targets_per_hour": 900})
    false = closing_mps > 0
    assert false.sum() / 3 == pytest.approx(150, abs=35)
    assert set(closing_mps[false]) == {10}
    assert 3 <= gap_m[false].min() < gap_m[false].max() <= 30


def test_a_short_range_costs_its_distance(run_study):
    parameters = {
        "speed_kmh": 72,
        "other_speed_kmh": 0,
        "gap_m": 90,
        "sensor_range_m": [30.1, 60.1],
    }
    parameters |= {"sensor_delay_s": 0, "brake_lag_s": 0}

    def brake(view):
        return -5 if view.gap_m < np.inf else None

    runs = assisted(
        run_study, brake, "ccr", parameters, drivers=["unresponsive"], duration_s=8
    ).runs()
    assert (runs.impact_speed_mps[2], runs.least_gap_m[3]) == pytest.approx((10, 20))


def test_both_engines_agree_on_cases_with_a_sensor_that_errs(run_study):
    cases = [
        {"weight": 2, "speed_kmh": 70, "gap_m": 50},
        {"weight": 1, "speed_kmh": 0, "gap_m": 9, "follower_acceleration_mps2": 2},
    ]
    parameters = {"other_speed_kmh": 0, "gap_noise_m": 0.5, "dropout_share": 0.5}
    settings = SHORT | {"drivers": ["mixture", "human"], "runs": 3, "cases": cases}
    native, sumo = (
        run_study(
            "scripted",
            parameters,
            {"engine": engine, "controllers": {"aid": emergency_brake}},
            **settings,
        ).runs(["least_gap_m", "delta_v_mps", "intervention_time_s"])
        for engine in ("native", "sumo")
    )
    assert native.notna().any().all()
    np.testing.assert_allclose(native, sumo, atol=0.01)
