from itertools import count

import pytest

import fhmm_idm


@pytest.fixture(scope="session")
def default():
    return fhmm_idm.load_model("default")


@pytest.fixture
def run_study(default, tmp_path):
    """Run a scenario with these parameters. Other keys go to the study, `options` to `study`."""
    folders = (tmp_path / f"study{number}" for number in count())

    def run(scenario, parameters, options=(), **settings):
        assumed = {"reaction_time_s": 0.75, "max_braking_mps2": 7.6}
        study = {"scenario": scenario, "parameters": assumed | parameters, "runs": 1} | settings
        options = {"output": next(folders), "workers": 1} | dict(options)
        return fhmm_idm.study(options.pop("model", default), study, **options)

    return run
