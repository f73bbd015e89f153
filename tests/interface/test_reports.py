import io
import json
import re
import shutil
from dataclasses import astuple, replace
from urllib.request import urlopen

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from playwright.sync_api import sync_playwright

import fhmm_idm
from fhmm_core.data.loading import load_episodes
from fhmm_core.evaluation.one_step import fitted_acceleration_mps2
from fhmm_idm import demonstration, figures
from fhmm_idm.report import corridor, model_chapter
from fhmm_idm.report.simulation_chapter import simulation_chapter
from sumo_plugin.colours import REGIME_COLOURS

SCRIPT, FORMULA, MATHEMATICS = "<script>alert(1)</script>", "=1+1", r"$\nothing{$ 車"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
BRAKING = {
    "speed_kmh": [30, 50],
    "braking_mps2": [2, 8],
    "reaction_time_s": 1,
    "max_braking_mps2": 7,
}


@pytest.fixture(scope="module")
def opened():
    """Load a page offline, wide and narrow; return its text and its tables as they are saved."""
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium on the PATH")

    def load(path):
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
            page, faults, requests = browser.new_page(offline=True), [], []
            for event in ("console", "pageerror", "dialog", "requestfailed"):
                page.on(event, lambda fault: faults.append(str(fault)))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            for width in (1400, 375):
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.evaluate("document.images.length") > 0
            assert page.locator("script").count() == 0
            links = page.evaluate("[...document.querySelectorAll('[download]')].map(a => a.href)")
            text = page.inner_text("body")
            browser.close()
        assert not faults
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        return text, [urlopen(link).read().decode() for link in links]

    return load


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ring")
    return fhmm_idm.simulate("default", "ring", folder, sumo_options=["--end", "60"])


def assert_no_formula(tables):
    assert tables
    for table in tables:
        cells = pd.read_csv(io.StringIO(table), header=None, dtype=str).stack().dropna()
        assert not cells.str.startswith("=").any()


def test_a_models_report(command, opened, model_file, episodes, tmp_path):
    names = {"simulated-1": SCRIPT, "simulated-2": FORMULA, "simulated-3": MATHEMATICS}
    table = episodes[episodes.episode_id.isin(names)].replace(names)
    driven_m = table.groupby("episode_id").speed_mps.cumsum() * 0.2
    table = table.assign(position_m=driven_m, lane=SCRIPT).rename(columns={"episode_id": "pair"})
    table.to_csv("<b>.csv", index=False)
    shutil.copy(model_file, "<i>.nc")
    assert command("report", "<i>.nc", "<b>.csv", "--figures", "saved")[0] == 0
    text, tables = opened(tmp_path / "report.html")
    assert (
        text.index("Model <i>.nc") < text.index("Did the chains agree?") < text.index("A regime is")
    )
    assert "on its training data" in text
    assert "left out" not in text
    saved = {path.name for path in (tmp_path / "saved").iterdir()}
    assert {"time-space.pdf", "case-3.pdf", "traces.pdf", "gap-bands.pdf", "regimes.csv"} <= saved
    regimes = pd.read_csv(io.StringIO(tables[0]))
    np.testing.assert_allclose(regimes["T"], fhmm_idm.summarise(model_file).regimes["T"])


def test_a_studys_report_keeps_names_as_text(opened, tmp_path):
    drivers = [{"name": name, "driver": "model"} for name in (SCRIPT, FORMULA, MATHEMATICS)]
    study = {"scenario": "lead-braking", "parameters": BRAKING, "drivers": drivers, "runs": 30}
    results = fhmm_idm.study("default", study, tmp_path / "study", workers=1)
    page = fhmm_idm.write_report(
        results, output=tmp_path / "r.html", figures=tmp_path / "saved", figure_format="svg"
    )
    text, tables = opened(page)
    assert all(
        name in text for name in (SCRIPT, FORMULA, "Nobody steers", "30, 50", "native engine")
    )
    assert "left out" not in text
    assert_no_formula(tables + [path.read_text() for path in (tmp_path / "saved").glob("*.csv")])
    worst = pd.read_csv(tmp_path / "saved" / "worst-runs.csv").impact_speed_mps.max()
    assert worst == pytest.approx(results.runs().impact_speed_mps.max())
    shown = figures.collision_maps(results).axes[0].images[0].get_array()
    expected = results.cells.query("driver == @SCRIPT").pivot(
        index="braking_mps2", columns="speed_kmh", values="p_collision"
    )
    np.testing.assert_allclose(shown, expected)


def test_a_report_on_one_cell_with_a_controller(tmp_path):
    speed = {"distribution": "uniform", "low": 30, "high": 90}
    parameters = BRAKING | {"speed_kmh": speed, "braking_mps2": 6}
    study = {"scenario": "lead-braking", "parameters": parameters, "drivers": ["mine"], "runs": 3}
    results = fhmm_idm.study(
        "default", study, tmp_path / "study", controllers={"mine": lambda view: 0.0}, workers=1
    )
    page = fhmm_idm.write_report(results, output=tmp_path / "r.html").read_text()
    assert all(
        part in page
        for part in ("1 cell,", "Every run collides", "&gt; 0.29", "uniform", "rerun study")
    )
    assert "left out" not in page


def test_a_simulations_report(opened, ring, tmp_path):
    text, _ = opened(fhmm_idm.write_report(ring.folder, output=tmp_path / "r.html"))
    assert "The model drove 60 cars for 60 s" in text
    assert "left out" not in text
    bare = fhmm_idm.simulate(
        "default", "ring", tmp_path, trajectories=None, sumo_options=["-e", "1"]
    )
    text, _ = opened(fhmm_idm.write_report(bare, output=tmp_path / "r.html"))
    assert "recorded no trajectories" in text


@pytest.mark.parametrize("most_rows", [10**6, 5_000])
def test_the_fundamental_diagram_of_a_ring_holds_its_cars(ring, monkeypatch, most_rows):
    monkeypatch.setattr(corridor, "_MOST_ROWS", most_rows)
    traffic = corridor.Corridor(ring)
    cells = corridor.edie_cells(traffic)
    assert len(traffic.rows) <= max(most_rows, 9_000)
    assert traffic.lanes.sum() == pytest.approx(1000, abs=3)
    assert cells.density_a_km.mean() == pytest.approx(60, rel=0.01)
    flow_an_hour = 60 * 3.6 * ring.summary["mean_speed_mps"]
    assert cells.flow_an_hour.mean() == pytest.approx(flow_an_hour, rel=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "upgrade"),
        ({"trajectories": "../other.csv"}, "damaged"),
        ({"arrived": "many"}, "damaged"),
    ],
)
def test_a_damaged_summary_is_refused(ring, tmp_path, change, message):
    (tmp_path / "summary.json").write_text(json.dumps(ring.summary | change))
    with pytest.raises(fhmm_idm.InputError, match=message):
        fhmm_idm.write_report(tmp_path, output=tmp_path / "r.html")


@pytest.mark.parametrize(("brakings", "verdict"), [(0, "good"), (1, "doubt"), (210, "doubt")])
def test_the_verdict_on_a_run_counts_emergency_brakings(ring, brakings, verdict):
    run = replace(ring, summary=ring.summary | {"emergency_brakings": brakings})
    _, answer, found, _ = astuple(simulation_chapter("", run).cards[0])
    assert f"and {brakings} emergency braking" in answer
    assert found == verdict


def test_a_run_that_counted_no_learned_steps_is_given_the_least_that_it_can_have_had(ring):
    shares = {"outside_range_share": 0.1, "overridden_share": 0.4, "merging_share": 0.05}
    summary = ring.summary | shares | {"guard_share": 0.05}
    del summary["learned_share"]
    card = simulation_chapter("", replace(ring, summary=summary)).cards[-1]
    assert astuple(card)[1:3] == ("In at least 40% of the steps", "doubt")


def test_a_regime_has_one_colour_everywhere(ring):
    for figure in (
        figures.regimes("default"),
        figures.regimes_by_scenario("default"),
        figures.simulated_time_space(ring),
        figures.regime_shares(ring),
    ):
        colours = [to_hex(patch.get_facecolor()) for patch in figure.legends[0].get_patches()]
        assert colours == [colour.lower() for colour in REGIME_COLOURS[:5]]


def test_the_fitted_acceleration_of_the_true_model_misses_only_the_noise(truth, episodes):
    rows = load_episodes(episodes, 0.2)
    errors = fitted_acceleration_mps2(truth, rows) - rows.acceleration_mps2
    assert errors.std() < 0.35 * rows.acceleration_mps2.std()


@pytest.mark.parametrize(("own_m", "answer"), [(2, "Yes"), (2.9, "No clear difference"), (4, "No")])
def test_the_verdict_heeds_the_standard_error(own_m, answer):
    table = pd.DataFrame({"gap_crps_m": [own_m, 5, 3], "gap_crps_difference_se_m": 0.1})
    table = table.assign(forecast_crps_m=1.0, gap_coverage_90=0.9, collision_share=0.0)
    assert model_chapter.driving_card(table, False, []).answer == answer


@pytest.mark.parametrize("shortened", [True, pytest.param(False, marks=pytest.mark.thorough)])
def test_the_demo_tells_the_whole_story(command, opened, tmp_path, monkeypatch, shortened):
    if shortened:
        short = {"chains": 2, "burn_in": 30, "draws": 50, "tuning_rounds": 3}
        simulated = demonstration.simulated_episodes
        monkeypatch.setitem(demonstration._STUDY, "runs", 20)
        monkeypatch.setattr(
            demonstration, "calibrate", lambda *a, **k: fhmm_idm.calibrate(*a, **k | short)
        )
        monkeypatch.setattr(
            demonstration, "simulated_episodes", lambda m, _, *a, **k: simulated(m, 8, *a, **k)
        )
    status, printed, _ = command("demo", "-o", "out")
    assert status == 0
    assert "The input is simulated" in printed
    assert float(re.search(r"kappa\s+([\d.]+)\)", printed)[1]) > 0.6
    assert (tmp_path / "out" / "time-space.png").read_bytes().startswith(b"\x89PNG")
    text, _ = opened(tmp_path / "out" / "report.html")
    opening = text[text.rindex("What fhmm-idm does") : text.rindex("The calibrated model")]
    assert all(part in opening for part in ("simulated", "junction", "forecast", "glance"))
    assert "nan" not in opening
    assert shortened or re.search(r"better than the baselines\?\s+Yes", text)
    assert "left out" not in text
