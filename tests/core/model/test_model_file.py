import dataclasses
import shutil
import subprocess
import sys
import warnings

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import fhmm_idm


@pytest.fixture
def copy(model_file, tmp_path):
    return shutil.copy(model_file, tmp_path / "copy.nc")


def test_arviz_opens_it_and_finds_the_same_r_hat(model_file, model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    posterior = arviz.from_netcdf(model_file).posterior
    assert posterior.theta.dims == ("chain", "draw", "regime", "parameter")
    assert list(posterior.parameter.values) == ["v_f", "s0", "T", "a_max", "b"]
    assert posterior.sigma.dims == ("chain", "draw", "regime")
    every_chain = dataclasses.replace(model, kept=np.ones_like(model.kept))
    np.testing.assert_allclose(
        arviz.rhat(posterior, var_names=["sigma"]).sigma,
        fhmm_idm.summarise(every_chain).regimes.sigma_r_hat,
    )


@pytest.mark.parametrize("rounds", [0, 2])
def test_a_saved_model_comes_back_whole(episodes, tmp_path, rounds):
    settings = {"regimes": 3, "scenarios": 2, "chains": 1, "draws": 10, "seed": 2**63 - 1}
    model = fhmm_idm.calibrate(
        episodes.head(400), burn_in=5, preset="paper", tuning_rounds=rounds, **settings
    )
    fhmm_idm.save_model(model, tmp_path / "model.nc")
    loaded = fhmm_idm.load_model(tmp_path / "model.nc")
    for name in (
        "posterior",
        "statistics",
        "kept",
        "step_s",
        "preset",
        "seed",
        "burn_in",
        "leader",
    ):
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))
    np.testing.assert_equal(vars(loaded.training), vars(model.training))
    assert loaded.priors == model.priors
    assert (loaded.tuning is None) == (loaded.single_idm is None) == (rounds == 0)
    np.testing.assert_equal((loaded.tuning, loaded.single_idm), (model.tuning, model.single_idm))


@pytest.mark.parametrize("share", [0.001, 0.3, 0.999])
def test_a_truncated_file_is_refused(copy, share):
    copy.write_bytes(copy.read_bytes()[: int(copy.stat().st_size * share)])
    with pytest.raises(fhmm_idm.InputError, match="is truncated"):
        fhmm_idm.load_model(copy)


def test_damage_is_refused_or_harmless(copy, model):
    whole, refused = copy.read_bytes(), 0
    for place in np.random.default_rng(0).integers(8, len(whole), 25):
        copy.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            np.testing.assert_equal(fhmm_idm.load_model(copy).posterior, model.posterior)
        except fhmm_idm.InputError:
            refused += 1
    assert refused > 5  # the rest hit padding, of which older HDF5 leaves more


def test_foreign_files_are_refused(tmp_path, episodes_file):
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "weather.nc", engine="h5netcdf")
    (tmp_path / "empty.nc").touch()
    for path, message in [
        (tmp_path / "weather.nc", "not an fhmm-idm model"),
        (tmp_path / "empty.nc", "not a model file"),
        (episodes_file, "not a model file"),
        (tmp_path / "absent.nc", "does not exist"),
        (tmp_path, "is a folder"),
    ]:
        with pytest.raises(fhmm_idm.InputError, match=message):
            fhmm_idm.load_model(path)


def test_a_newer_format_is_refused_by_name(copy):
    with h5netcdf.File(copy, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(fhmm_idm.InputError, match=r"format version 99.*upgrade"):
        fhmm_idm.load_model(copy)


@pytest.mark.parametrize(
    ("name", "value"),
    [("theta", -1), ("sigma", np.nan), ("transition", 2), ("scenario_covariance", -1)],
)
def test_impossible_values_are_refused(copy, name, value):
    with h5netcdf.File(copy, "a") as file:
        file["posterior"][name][0, 0] = value
    with pytest.raises(fhmm_idm.InputError, match="damaged"):
        fhmm_idm.load_model(copy)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tuning/drift_time_s", 0),
        ("tuning/lasting_sd", 50),
        ("single_idm/theta", -1),
        ("starts/wait_s", np.nan),
    ],
)
def test_an_impossible_tuning_is_refused(copy, name, value):
    with h5netcdf.File(copy, "a") as file:
        file[name][...] = value
    with pytest.raises(fhmm_idm.InputError, match="out of range"):
        fhmm_idm.load_model(copy)


def test_a_failed_write_leaves_the_old_file(copy, model, monkeypatch):
    def fail(tree, path, **options):
        path.write_text("half")
        raise OSError("disk full")

    before = copy.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        fhmm_idm.save_model(model, copy)
    assert copy.read_bytes() == before
    assert list(copy.parent.iterdir()) == [copy]


def test_one_changed_bit_outside_the_arrays_is_noticed(copy):
    whole = copy.read_bytes()
    with h5py.File(copy) as file:
        number = file["tuning/sigma_factor"].id.get_offset() + 5
    for place in (number, whole.index(b'"memory_s":1.0') + 11):
        copy.write_bytes(whole[:place] + bytes([whole[place] ^ 2]) + whole[place + 1 :])
        with pytest.raises(fhmm_idm.InputError, match="do not match its checksum"):
            fhmm_idm.load_model(copy)


@pytest.mark.parametrize(
    "change",
    [
        lambda group: group.sortby("parameter"),
        lambda group: group.sortby("regime", ascending=False),
        lambda group: group.transpose(..., "other_parameter", "parameter"),
    ],
)
def test_a_reordered_file_is_refused_even_with_no_checksum(model_file, copy, change):
    with xr.open_datatree(model_file, engine="h5netcdf") as tree:
        tree["posterior"] = change(tree["posterior"].to_dataset())
        del tree.attrs["checksum"]
        tree.to_netcdf(copy, engine="h5netcdf")
    with pytest.raises(fhmm_idm.InputError, match=r"the order of .* has been changed"):
        fhmm_idm.load_model(copy)


def test_a_file_that_another_program_writes_is_in_use(copy):
    hold = "import sys, h5py; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", hold, copy], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(fhmm_idm.InputError, match="is in use"):
            fhmm_idm.load_model(copy)
