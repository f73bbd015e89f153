import os
import queue
import subprocess
import sys

import grpc
import pytest

import fhmm_idm
from fhmm_service.v1.regime_service_pb2 import Samples, TrackRequest
from fhmm_service.v1.regime_service_pb2_grpc import RegimeServiceStub


@pytest.fixture(scope="session")
def server(model):
    with fhmm_idm.serve(model, "127.0.0.1:0") as running:
        yield running


@pytest.fixture
def client(server):
    with fhmm_idm.connect(server.address) as connected:
        yield connected


@pytest.fixture
def streamed(client):
    """The estimates of a table that is sent in one frame, on a new stream."""

    def send(table):
        with client.stream() as stream:
            return stream.send(table)

    return send


@pytest.fixture
def episode(episodes):
    return episodes[episodes.episode_id == episodes.episode_id[0]].iloc[:100].copy()


@pytest.fixture
def server_process(model_file, server):
    """Start `fhmm-idm serve`; return the process and its address. `server` has compiled it."""
    started = []

    def start(*options, listen="127.0.0.1:0", **environment):
        command = [sys.executable, "-m", "fhmm_idm", "serve", model_file, "--listen", listen]
        process = subprocess.Popen(
            [*command, *map(str, options)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | environment,
        )
        started.append(process)
        return process, process.stdout.readline().removeprefix("Listening on ").strip()

    yield start
    for process in started:
        process.kill()
        process.communicate()


class RawStream:
    """A call of Track with none of the Python client's help."""

    def __init__(self, address):
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        self.channel = grpc.insecure_channel(address, options)
        self.requests = queue.SimpleQueue()
        self.call = RegimeServiceStub(self.channel).Track(iter(self.requests.get, None), timeout=60)

    def ask(self, cars=(), time_s=0.0, **fields):
        count = len(cars)
        samples = Samples(
            time_s=[time_s] * count,
            speed_mps=[10] * count,
            relative_speed_mps=[0] * count,
            gap_m=[15] * count,
        )
        self.requests.put(TrackRequest(vehicle_ids=map(str, cars), **{"samples": samples} | fields))
        return next(self.call)

    def refusal(self, *arguments, **fields):
        with pytest.raises(grpc.RpcError) as refused:
            self.ask(*arguments, **fields)
        return f"{refused.value.code().name}: {refused.value.details()}"

    def close(self):
        self.requests.put(None)
        self.channel.close()


@pytest.fixture
def raw_stream():
    opened = []
    yield lambda address: opened.append(RawStream(address)) or opened[-1]
    for stream in opened:
        stream.close()
