"""Every sample in the README and the docs is run, page by page, as a reader would."""

import inspect
import os
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
import textwrap
import time
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import trustme
import typer

import fhmm_idm
from fhmm_core.model.presets import load_priors
from fhmm_core.rollout.synthetic import simulated_episodes
from fhmm_idm.cli import app
from fhmm_scenarios.networks import find_configuration

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLE = re.compile(r"^ *```(sh|python|toml)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
# What is added to a command, to keep it short and on ports that are free.
ADDED = {
    "fhmm-idm calibrate": "--chains 2 --burn-in 10 --draws 20 --tuning-rounds 3",
    "fhmm-idm serve default": "--listen 127.0.0.1:50051",
    "fhmm-idm stream": "--server 127.0.0.1:50051",
    "fhmm-idm study default": "--runs 5",
    "dask scheduler": "--port 8786",
    "python scripts/paper_experiment.py": "--min-duration 9 --chains 1 --burn-in 5 --draws 10 "
    "--no-reports",
}
# And what is changed in one.
SHORTER = {
    "--replications 5": "--replications 1",
    "study default crashes": "study default crashes --drivers mixture",
    "--runs 500": "--runs 20",
    "--saturation-flow 1900": "--saturation-flow 1500",  # a fit so short has slower drivers
    r"--end [1-9]\d\d\b": "--end 70",
    "--regimes 1-3 --scenarios 1,2": "--regimes 1-2 --scenarios 1",
    "draws=200": "chains=2, burn_in=10, draws=20, tuning_rounds=0",
    "braking 17000": "braking 170",
}


@pytest.fixture
def desk(tmp_path, truth, model_file):
    """A folder with the files that the pages speak of."""
    episodes = simulated_episodes(truth, 4, 30)
    time_s = np.arange(100) / 5
    speed_mps = np.interp(time_s, [8, 10], [15, 8])  # and one in which both cars brake hard
    braking = {"time_s": time_s, "speed_mps": speed_mps, "gap_m": 20, "relative_speed_mps": 0}
    episodes = pd.concat([episodes, pd.DataFrame({"episode_id": "braking", **braking})])
    episodes.to_csv(tmp_path / "episodes.csv", index=False)
    simulated_episodes(truth, 4, 30, seed=1).to_csv(tmp_path / "held-out.csv", index=False)
    (tmp_path / "recordings").mkdir()
    shutil.copy(tmp_path / "episodes.csv", tmp_path / "recordings")
    shutil.copy(model_file, tmp_path / "model.nc")
    shutil.copytree(find_configuration("junction").parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "junction.sumocfg").rename(tmp_path / "my.sumocfg")
    shutil.copy(tmp_path / "my.sumocfg", tmp_path / "other.sumocfg")
    (tmp_path / "counts.csv").write_text("edge,flow_veh_h\nfrom_east,400\n")
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    certificate = trustme.CA().issue_cert("localhost")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "chain.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    (tmp_path / "token.txt").write_text("a-token-that-is-long-enough-for-a-test")
    return tmp_path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return str(listener.getsockname()[1])


class Reader:
    def __init__(self, folder, stack, command, added):
        self.folder, self.stack, self.command, self.ports = folder, stack, command, {}
        self.added = added
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment = os.environ | {"PATH": path}

    def local(self, text):
        def port(found):
            return self.ports.setdefault(found[0], free_port())

        return re.sub(r"\b(50051|9090|8786)\b", port, text).replace("0.0.0.0", "127.0.0.1")

    def run(self, words, folder=None):
        done = subprocess.run(
            words, cwd=folder or self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0, (words, done.stderr[-2000:])

    def start(self, words, port):
        process = subprocess.Popen(words, cwd=self.folder, env=self.environment)
        self.stack.callback(process.wait, 60)
        self.stack.callback(process.terminate)
        deadline = time.monotonic() + 180
        while port:
            assert process.poll() is None, words
            assert time.monotonic() < deadline, words
            with suppress(OSError), socket.create_connection(("127.0.0.1", int(port))):
                return
            time.sleep(0.2)

    def sh(self, sample):
        for line in filter(None, sample.replace("\\\n", " ").splitlines()):
            words = [word for word in shlex.split(line, comments=True) if word != "&"]
            for start, more in self.added.items():
                words += more.split() * " ".join(words).startswith(start)
            if words[1] == "serve":
                self.ports.pop("50051", None)
            words = [self.local(word) for word in words]
            if words[0] == "make":  # its recipes are this very run, the demo's test and benchmarks
                self.run(["make", "--dry-run", *words[1:]], ROOT)
            elif words[0] == "cd":  # the fixture `command` goes back at the end
                os.chdir(words[1])
                self.folder = Path.cwd()
            elif words[1] == "match" and {"--capacity", "--scenario"} & {*words}:  # too slow
                assert self.command(*words[1:], "--help")[0] == 0
            elif words[1] in ("serve", "scheduler", "worker"):
                self.start(
                    words, self.ports.get({"serve": "50051", "scheduler": "8786"}.get(words[1]))
                )
            elif words[0] == "fhmm-idm":
                status, _, said = self.command(*words[1:])
                assert status == 0, (words, said)
            else:
                self.run(words)

    def python(self, sample):
        (self.folder / "sample.py").write_text(self.local(sample))
        self.run([sys.executable, "sample.py"])

    def toml(self, sample):
        (path := self.folder / "sample.toml").write_text(sample)
        if name := re.match(r"# (\S+\.toml)\n", sample):  # a later sample uses it
            path.rename(self.folder / name[1])
        elif "scenario" in tomllib.loads(sample):
            self.sh(f"fhmm-idm study default {path.name} -o sample")
        else:
            assert load_priors("drive", path) != load_priors("drive", None)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_the_samples_run(page, desk, command, monkeypatch):
    # The reports' figures are made, but only the reports' own tests take the time to render them.
    monkeypatch.setattr("fhmm_idm.report.page._embedded", lambda figure: "")
    monkeypatch.setattr("fhmm_idm.report.page.save_figure", lambda figure, path: None)
    follow(page, desk, command, ADDED, SHORTER)


def follow(page, folder, command, added, changed):
    with ExitStack() as stack:
        reader = Reader(folder, stack, command, added)
        for language, sample in SAMPLE.findall(page.read_text()):
            for given, shorter in changed.items():
                sample = re.sub(given, shorter, sample)
            getattr(reader, language)(textwrap.dedent(sample))


@pytest.mark.thorough
def test_the_tutorials_as_written_give_what_they_say(tmp_path, command):
    for page in sorted((ROOT / "docs").glob("tutorial-*.md")):
        os.chdir(tmp_path)
        follow(page, tmp_path, command, {"fhmm-idm serve": "--listen 127.0.0.1:50051"}, {})
    time_gaps_s = fhmm_idm.summarise("model.nc").regimes["T"]
    np.testing.assert_allclose(time_gaps_s, [0.8, 1.5, 2.4], rtol=0.05)
    assert (fhmm_idm.load_replications("study").counts.geh < 5).all()
    designs = fhmm_idm.load_comparison("designs").measures.set_index(["alternative", "measure"])
    assert designs.difference_high["short-cycle", "time_spent_s"] < 0
    assert (fhmm_idm.load_study("with").assistance.collisions_with == 0).all()


def test_tutorial_files_never_replace_a_file_that_was_changed(command):
    assert command("tutorial-files")[0] == command("tutorial-files")[0] == 0
    Path("tutorial/assistant.py").write_text("# mine")
    status, _, said = command("tutorial-files")
    assert (status, "other contents" in said) == (1, True)
    assert Path("tutorial/assistant.py").read_text() == "# mine"


@pytest.mark.parametrize("name", ["command_reference", "driver_values"])
def test_a_generated_page_is_current(name):
    script = runpy.run_path(ROOT / f"scripts/write_{name}.py")
    assert script["PAGE"].read_text() == script["reference"]()


def test_every_public_parameter_is_documented():
    public = [getattr(fhmm_idm, name) for name in fhmm_idm.__all__]
    public += [getattr(fhmm_idm.figures, name) for name in fhmm_idm.figures.__all__]
    classes = filter(inspect.isclass, list(public))
    public += [m for each in classes for name, m in vars(each).items() if not name.startswith("_")]
    for function in filter(inspect.isfunction, public):
        documented = re.findall(r"(?m)^ +(\w+): ", inspect.getdoc(function))
        assert set(inspect.signature(function).parameters) - {"self"} <= set(documented), function


def test_an_option_for_sumo_before_the_dashes_is_explained(command):
    status, _, said = command("simulate", "default", "junction", "--end", "60")
    assert (status, "-- --end" in said) == (1, True)


def test_every_flag_in_the_prose_exists():
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for each in commands for p in each.params for flag in p.opts + p.secondary_opts}
    flags |= {"--help", "--pairs", "--fcd-output", "--collision", "--no-step-log"}  # and others'
    for page in PAGES:
        prose = SAMPLE.sub("", page.read_text())
        assert set(re.findall(r"[` ](--[a-z][a-z-]+)", prose)) <= flags, page.name


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
            name, _, anchor = target.partition("#")
            path = page.parent / name if name else page
            assert path.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, (page.name, target)


def test_the_public_names_are_all_listed():
    for names, page in ((fhmm_idm.__all__, "python.md"), (fhmm_idm.figures.__all__, "reports.md")):
        listed = re.findall(r"`(\w+)[`(]", (ROOT / "docs" / page).read_text())
        assert set(names) <= set(listed)
