"""The contract, its stubs, and the clients that come with it."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.inference.live.estimates import COLUMNS
from fhmm_core.inference.live.track import Status
from fhmm_service.messages import SAMPLE_COLUMNS, fill, fill_packed
from fhmm_service.v1 import regime_service_pb2 as contract

ROOT = Path(__file__).parents[2]
STUBS = ROOT / "service/fhmm_service/v1"


def output(*command, given=None):
    return subprocess.run(
        command, input=given, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def test_the_stubs_match_the_contract(tmp_path):
    output(sys.executable, ROOT / "scripts/generate_stubs.py", tmp_path)
    fresh = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert fresh == {path.name: path.read_text() for path in STUBS.glob("*_pb2*")}


def test_the_wheel_holds_the_contract():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    ((source, target),) = wheel["targets"]["wheel"]["force-include"].items()
    assert (ROOT / source).is_file()
    assert target == contract.DESCRIPTOR.name


RELEASED_CLIENT = """
import sys, grpc, regime_service_pb2 as old, regime_service_pb2_grpc as calls
def frame(times_s, gaps_m, **more):
    rows = {"speed_mps": [9] * len(gaps_m), "relative_speed_mps": [0] * len(gaps_m)}
    samples = old.Samples(time_s=times_s, gap_m=gaps_m, **rows)
    return old.TrackRequest(vehicle_ids=["a"] * len(gaps_m), samples=samples, **more)
stub = calls.RegimeServiceStub(grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)]))
(first,) = stub.Track(iter([frame([0, 0, 0.1], [15, 60, 4], return_state=True)]))
more = {"resume_state": first.state, "forecast": {"vehicle_ids": ["a"]}}
(second,) = stub.Track(iter([frame([0.2], [15], **more)]))
statuses = *first.estimates.status, *second.estimates.status, second.forecasts[0].status
print(*map(old.Status.Name, statuses), len(second.forecasts[0].gap_m))
"""


def test_a_client_of_the_released_contract_gets_only_statuses_that_it_knows(server, tmp_path):
    stubs = f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}"
    stored = f"-I{ROOT / 'tests/stored/version-3'}", "regime_service.proto"
    output(sys.executable, "-m", "grpc_tools.protoc", *stubs, *stored)
    (tmp_path / "client.py").write_text(RELEASED_CLIENT)
    said = output(sys.executable, tmp_path / "client.py", server.address).replace("STATUS_", "")
    assert said.split() == ["NEW", "LATE", "LATE", "OK", "OK", "75"]


def test_the_dependency_floors_are_the_generators():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    text = "".join(path.read_text() for path in STUBS.glob("*_pb2*.py"))
    assert "protobuf>=" + re.search(r"Protobuf Python Version: (\S+)", text)[1] in needs
    assert "grpcio>=" + re.search(r"GRPC_GENERATED_VERSION = '(.+)'", text)[1] in needs


def test_the_core_and_the_contract_use_the_same_names():
    assert [(f"STATUS_{s.name}", s.value) for s in Status] == contract.Status.items()[1:]
    assert set(COLUMNS) == set(contract.Estimates.DESCRIPTOR.fields_by_name)


def test_node_gets_the_same_numbers(server, model, episodes):
    if not (ROOT / "examples/node/node_modules").is_dir():
        pytest.skip("needs Node, and `npm install` in examples/node")
    frames = [
        {
            "vehicle_ids": list(rows.episode_id),
            "samples": {c: list(rows[c]) for c in SAMPLE_COLUMNS},
        }
        for _, rows in episodes.groupby("time_s")
    ]
    lines = "\n".join(map(json.dumps, frames))
    answers = output("node", ROOT / "examples/node/stream.js", server.address, given=lines)
    found = [json.loads(line)["estimates"]["regime_probabilities"] for line in answers.splitlines()]
    expected = fhmm_idm.filter_states(model, episodes).sort_values("time_s", kind="stable")
    expected = expected.filter(like="p_regime").to_numpy().ravel()
    np.testing.assert_allclose(np.concatenate(found), expected, atol=1e-6, rtol=0)


def test_the_example_watches_sumo(server):
    from fhmm_scenarios.networks import find_configuration

    script, motorway = ROOT / "examples/watch_sumo.py", find_configuration("motorway")
    report = output(sys.executable, script, motorway, server.address)
    assert re.search(r"^ +50 s, +\d\d cars: \d+ \w+", report, re.MULTILINE)


@pytest.mark.parametrize("speed", [0, 200])
def test_the_command_streams_a_file(command, server, model, episodes, speed):
    table = episodes.assign(episode_id="=" + episodes.episode_id)
    table.sample(frac=1, random_state=0).to_csv("in.csv", index=False)
    options = "--server", server.address, "--speed", speed
    status, _, errors = command("stream", "in.csv", "-o", "out.csv", *options)
    assert status == 0
    assert "12 new" in errors
    found = pd.read_csv("out.csv").sort_values(["episode_id", "time_s"])
    expected = fhmm_idm.filter_states(model, table).sort_values(["episode_id", "time_s"])
    assert list(found.episode_id) == list("'" + expected.episode_id)
    np.testing.assert_allclose(found.filter(regex="^p_"), expected.filter(regex="^p_"), atol=1e-6)


def test_the_client_names_what_is_missing(client, episode):
    stream = client.stream()
    for rows, reason in (
        (episode.drop(columns="gap_m"), "no gap_m"),
        (episode.drop(columns="episode_id"), "no vehicle_id"),
        (episode.assign(speed_mps="fast"), "speed_mps must hold numbers"),
    ):
        with pytest.raises(fhmm_idm.InputError, match=reason):
            stream.send(rows)
    assert stream.send(episode[:0]).empty
    one = stream.send_arrays(episode.iloc[0].to_dict())
    assert one["regime_probabilities"].shape == (1, 3)


@pytest.mark.parametrize("rows", [1, 31, 32, 5000])
def test_packed_columns_are_what_protobuf_makes_of_them(rows):
    random, messages = np.random.default_rng(0), [contract.Estimates(), contract.Estimates()]
    columns = {name: random.normal(size=(rows, 2)) for name in COLUMNS}
    columns |= {name: random.integers(0, 14, rows) for name in ("status", "regime", "scenario")}
    flags = "outside_range", "following", "unusually_close"
    columns |= {name: random.random(rows) < 0.5 for name in flags}
    fill(messages[0], columns)
    fill_packed(messages[1], columns)
    assert messages[0] == messages[1]
