"""Files of every released format still open. All of them come from simulated traffic.

Never write those in stored/ again: a new format gets a new folder beside them.
"""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.calibration.initialisation import START_SWEEPS
from fhmm_core.model.records import components_of
from sumo_plugin.replication.measuring import RunMeasures

FIT = {"regimes": 2, "scenarios": 2, "chains": 2, "burn_in": 20, "draws": 30, "tuning_rounds": 0}
ALIKE = 0.005  # an old model drives alike, but not to the bit
VERSIONS = [(Path(), "study/model.nc"), (Path("../version-2"), "../version-2/model.nc")]
VERSIONS += [(Path("../version-6"), "../version-6/model.nc")]  # its checkpoint has version 3


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "stored", tmp_path / "stored")
    monkeypatch.chdir(tmp_path / "stored" / "version-1")


def test_a_model():
    model = fhmm_idm.load_model("study/model.nc")
    last = [32.193753, 2.423590, 0.838950, 0.501350, 2.658501]
    assert model.posterior.theta[1, -1, 0] == pytest.approx(last, abs=1e-5)
    assert model.tuning.memory_s == pytest.approx(2.403575)


def test_a_model_of_version_2():
    model = fhmm_idm.load_model("../version-2/model.nc")
    last = [34.580373, 1.443693, 1.008363, 1.145140, 2.338686]
    assert model.posterior.theta[1, -1, 0] == pytest.approx(last, abs=1e-5)
    assert model.tuning.noise_period_s == pytest.approx(4.450650)
    assert model.priors.noise.interval_s == 2


def test_a_model_of_version_3():
    model, earlier = (fhmm_idm.load_model(f"../version-{n}/model.nc") for n in (3, 2))
    np.testing.assert_equal(model.posterior, earlier.posterior)
    assert model.leader.weights[0, 4, 0] == pytest.approx(0.830318, abs=1e-5)


def test_a_model_of_version_4():
    """Its driver is its preset's, though its prior on the regimes is not."""
    model = fhmm_idm.load_model("../version-4/model.nc")
    names = [component.name for component in components_of(model)]
    assert names == ["averages", "exchangeable", "product", "regime-gaps"]
    replayed = fhmm_idm.replay(model, "simulated-episodes.csv", runs=3)
    assert replayed.gap_m.mean() == pytest.approx(18.572967, rel=ALIKE)


def test_a_model_of_version_5():
    model = fhmm_idm.load_model("../version-5/model.nc")
    driver = fhmm_idm.summarise(model).driver
    own = {"relative_speed_gain_per_s": 0.3, "before_the_line_m": 2, "most_overbraking": np.inf}
    assert driver.value[driver.origin == "set by you"].to_dict() == own
    assert model.tuning_outcome == (("contrast",), 0.07)


def test_a_model_of_version_6():
    model = fhmm_idm.load_model("../version-6/model.nc")
    assert model.posterior.window[1, -1] == pytest.approx([0.623046, 1.777273, -0.557136], abs=1e-6)
    assert (model.preset, model.training.drivers) == ("trajectory", 4)


def test_the_tuning_answers_to_the_names_that_were_released():
    model = fhmm_idm.load_model("../version-2/model.nc")
    tuning, stored = model.tuning, fhmm_idm.summarise(model).fit["tuning"]
    assert (tuning.lasting_sd, tuning.sighting_sd) == (stored["lasting_sd"], stored["sighting_sd"])
    assert tuning._replace(lasting_sd=0.5).lasting_sd == 0.5 != tuning.lasting_sd


@pytest.mark.parametrize(
    ("name", "mean_gap_m"),
    [("persistent-without-ladder", 19.958324), ("drive-with-ladder", 18.341802)],
)
def test_a_model_whose_prior_chose_its_driver_drives_as_it_did(name, mean_gap_m):
    """The gaps are those that 12b3c79 gave."""
    fhmm_idm.save_model(fhmm_idm.load_model(stored := f"../version-3/{name}.nc"), "again.nc")
    for model in (stored, "again.nc"):
        replayed = fhmm_idm.replay(model, "simulated-episodes.csv", runs=3)
        assert replayed.gap_m.mean() == pytest.approx(mean_gap_m, rel=ALIKE)


def test_a_matched_model_of_version_2():
    model = fhmm_idm.load_model("../version-2/matched.nc")
    assert model.flow_match.wanted_saturation_flow_veh_h == 1700
    assert model.starts.wait_s == pytest.approx(0.98 * model.flow_match.start_factor)


@pytest.mark.parametrize(("folder", "model"), VERSIONS)
def test_a_checkpoint(folder, model):
    sweeps = []
    resumed = fhmm_idm.calibrate(
        "simulated-episodes.csv",
        folder / "fit.nc",
        resume=True,
        progress=lambda stage, done, total: sweeps.append(done),
        **FIT,
    )
    stored_draws = 20
    assert min(sweeps) >= FIT["chains"] * (START_SWEEPS + FIT["burn_in"] + stored_draws)
    finished = fhmm_idm.load_model(model)
    np.testing.assert_array_equal(
        resumed.posterior.sigma[:, :stored_draws], finished.posterior.sigma[:, :stored_draws]
    )


def test_a_simulation():
    summary = json.loads(Path("run/summary.json").read_text())
    page = fhmm_idm.write_report("run").read_text(encoding="utf-8")
    assert f"drove {summary['controlled_cars']} cars for 20 s" in page


def test_a_studys_results():
    results = fhmm_idm.load_study("study")
    assert results.cells.collisions.tolist() == [3, 4, 0, 0, 3, 5]
    assert len(results.runs()) == 30
    again = results.rerun(1).query("time_s >= 0")
    assert again.gap_m.min() == pytest.approx(results.run(1).least_gap_m, rel=0.03)
    assert "held" in fhmm_idm.write_report(results).read_text(encoding="utf-8")


def test_a_study_file_still_names_the_study_in_its_folder():
    results = fhmm_idm.study(
        "study/model.nc", "study.toml", "study", progress=lambda *_: pytest.fail("it ran again")
    )
    assert results.cells.runs.sum() == 30


@pytest.mark.parametrize(
    ("version", "model", "columns", "within"),
    [
        (1, "study/model.nc", "^(?!estimated|usual|track)", 1e-6),
        (2, "../version-2/model.nc", "^(p_|status)", 0.01),  # it was made with no state estimator
        (3, "../version-3/model.nc", "^(?!estimated|usual)", 1e-5),  # it knew no slow errors
        (3, "../version-3/model.nc", ".", 0.1),
        (6, "../version-6/model.nc", ".", 0.1),  # a state of version 3, with a window
        (4, "../version-6/model.nc", ".", 1e-5),
    ],
)
def test_a_streams_state(version, model, columns, within):
    table = pd.read_csv("simulated-episodes.csv")
    earlier, later = table[table.time_s < 15], table[table.time_s >= 15]
    with (
        fhmm_idm.serve(model, "127.0.0.1:0") as server,
        fhmm_idm.connect(server.address) as client,
        client.stream() as unbroken,
        client.stream(Path(f"../version-{version}/stream.state").read_bytes()) as resumed,
    ):
        unbroken.send(earlier)
        found, expected = (each.send(later).filter(regex=columns) for each in (resumed, unbroken))
    pd.testing.assert_frame_equal(found, expected, atol=within)


def test_a_study_whose_figures_have_been_corrected_since_says_so():
    with pytest.warns(fhmm_idm.FhmmWarning, match="before a correction to the careful driver"):
        page = fhmm_idm.write_report("study")
    assert "before a correction to the careful driver" in page.read_text(encoding="utf-8")
    record = json.loads(Path("study/study.json").read_text())
    Path("study/study.json").write_text(json.dumps(record | {"status": "unfinished"}))
    with pytest.warns(fhmm_idm.FhmmWarning, match="they are redone"):
        fhmm_idm.study("study/model.nc", "study.toml", "study", workers=1)
    with warnings.catch_warnings(action="error"):
        fhmm_idm.load_study("study")


def test_replications():
    results = fhmm_idm.load_replications("replications")
    measures = results.measures.set_index("measure")
    by_drivers = results.runs.groupby("drivers").travel_time_s.mean()
    assert measures.baseline_mean.travel_time_s == pytest.approx(by_drivers["baseline"])
    assert results.counts.counted_veh_h.tolist() == [400]
    run = RunMeasures.model_validate_json(Path("replications/model-1/measures.json").read_bytes())
    assert run.figures["arrivals"] == results.runs.arrivals[0] > 0
    assert fhmm_idm.write_report("replications").read_text().count("<img") == 4


def test_a_users_file_in_an_older_folder_is_not_taken_for_a_newer_table():
    Path("replications/stations.csv").write_text("mine")
    with pytest.raises(fhmm_idm.InputError, match=r"already holds stations\.csv"):
        fhmm_idm.replicate("default", "junction", "replications", overwrite=True)
    assert Path("replications/stations.csv").read_text() == "mine"


def test_a_comparison():
    results = fhmm_idm.load_comparison("comparison")
    first, second = results.runs.groupby("alternative", sort=False).time_spent_s.mean()
    spent = results.measures.query("measure == 'time_spent_s'")
    assert spent.difference_mean.tolist() == pytest.approx([0, second - first])
    assert results.stations.measured_speed_kmh.tolist() == [100]
    stored = Path("comparison/motorway_acc-short=0.5-1/measures.json").read_bytes()
    assert RunMeasures.model_validate_json(stored).figures["co2_kg"] == pytest.approx(
        results.runs.co2_kg[1]
    )
    assert fhmm_idm.write_report("comparison").read_text("utf-8").count("<img") == 6


def test_one_column_is_read_by_its_name_and_an_unknown_one_is_named():
    run = fhmm_idm.Simulation(Path("run"), json.loads(Path("run/summary.json").read_text()))
    for read in (fhmm_idm.load_study("study").runs, lambda n: next(run.trajectory_parts(n))):
        name = read(None).columns[3]
        assert list(read(name)) == [name]
        with pytest.raises(fhmm_idm.InputError, match="no column 'gap'; choose from"):
            read("gap")
