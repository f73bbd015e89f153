"""Overload, lost links, silent servers and shutdown. Every server is the test's own."""

import multiprocessing
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc
import numpy as np
import pandas as pd
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import fhmm_idm
from feeds import steady
from fhmm_service import intake
from fhmm_service.client.tables import frame_request
from fhmm_service.feed import Feed
from fhmm_service.jobs import EpisodeJob, ForecastJob
from fhmm_service.served_model import ServedModel
from fhmm_service.servicer import MOST_CALLS, SERVICE_NAME
from fhmm_service.v1 import regime_service_pb2 as contract, regime_service_pb2_grpc as stubs
from waiting import wait_until


def cars(ids, time_s=0.0):
    return steady([time_s] * len(ids), episode_id=list(ids))


@pytest.fixture
def limited(model):
    """Start a server with these limits."""
    servers = []
    yield (
        lambda **limits: (
            servers.append(
                fhmm_idm.serve(model, "127.0.0.1:0", limits=fhmm_idm.ServiceLimits(**limits))
            )
            or servers[-1]
        )
    )
    for server in servers:
        server.stop()


@pytest.fixture
def relay():
    """Start a link to a server; return its address, and the ends of its connections."""
    listener, pairs = socket.create_server(("127.0.0.1", 0)), []

    def copy(source, sink, bytes_a_second):
        with suppress(OSError):
            while data := source.recv(2**18):
                sink.sendall(data)
                time.sleep(len(data) / bytes_a_second)

    def accept(port, bytes_a_second):
        with suppress(OSError):
            while True:
                pairs.append((listener.accept()[0], socket.create_connection(("127.0.0.1", port))))
                for ends in (pairs[-1], pairs[-1][::-1]):
                    ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=copy, args=(*ends, bytes_a_second), daemon=True).start()

    def start(address, bytes_a_second=np.inf):
        port = int(address.rpartition(":")[2])
        threading.Thread(target=accept, args=(port, bytes_a_second), daemon=True).start()
        return f"127.0.0.1:{listener.getsockname()[1]}", pairs

    yield start
    for end in sum(pairs, (listener,)):
        end.close()


@pytest.mark.parametrize(
    "bytes_a_second", [pytest.param(np.inf, marks=pytest.mark.thorough), 1.2e8]
)
def test_oversize_requests_at_once_are_refused_in_bounded_memory(
    server_process, raw_stream, relay, bytes_a_second
):
    process, address = server_process()
    channel = raw_stream(relay(address, bytes_a_second)[0]).channel
    watched = psutil.Process(process.pid)
    large = contract.Samples(time_s=np.zeros(2_500_000))  # 20 MB
    before = peak = watched.memory_info().rss
    episode = contract.LabelEpisodeRequest(samples=large).SerializeToString()
    frame = contract.TrackRequest(samples=large).SerializeToString()
    label = channel.unary_unary(f"/{SERVICE_NAME}/LabelEpisode")
    track = channel.unary_stream(f"/{SERVICE_NAME}/Track")
    calls = [call for _ in range(25) for call in (label.future(episode, 120), track(frame, 120))]
    while not all(call.done() for call in calls):
        peak = max(peak, watched.memory_info().rss)
        threading.Event().wait(0.01)
    assert Counter(call.code().name for call in calls) == {
        "RESOURCE_EXHAUSTED": 25,
        "INVALID_ARGUMENT": 25,
    }
    assert peak - before < 0.6 * len(calls) * len(episode)


def test_silent_streams_keep_no_other_out(server, raw_stream):
    silent = [raw_stream(server.address) for _ in range(40)]
    assert list(raw_stream(server.address).ask("a").estimates.status) == [contract.STATUS_NEW]
    assert list(silent[0].ask("a").estimates.status) == [contract.STATUS_NEW]


def test_waiting_episodes_are_bounded_and_keep_no_forecast_waiting(
    server, client, raw_stream, monkeypatch
):
    release = threading.Event()
    monkeypatch.setattr(
        EpisodeJob, "run", lambda _: release.wait(60) and contract.LabelEpisodeResponse()
    )
    samples = {"time_s": [0], "speed_mps": [9], "relative_speed_mps": [0], "gap_m": [9]}
    label = stubs.RegimeServiceStub(raw_stream(server.address).channel).LabelEpisode.future
    calls = [label(contract.LabelEpisodeRequest(samples=samples)) for _ in range(MOST_CALLS + 5)]
    try:
        wait_until(lambda: sum(call.done() for call in calls) == 5)
        stream = client.stream()
        stream.send(cars("a"))
        assert set(stream.forecast("a").status) == {"ok"}
        assert sum(call.done() for call in calls) == 5
    finally:
        release.set()
    assert Counter(call.code().name for call in calls) == {
        "OK": MOST_CALLS,
        "RESOURCE_EXHAUSTED": 5,
    }


def test_a_refusal_changes_nothing_and_keeps_the_place(limited):
    with fhmm_idm.connect(limited(streams=1, stream_vehicles=2).address) as client:
        stream = client.stream()
        stream.send(cars("ab"))
        with pytest.raises(fhmm_idm.ServiceError, match="horizon_s"):
            stream.forecast("a", horizon_s=11)
        with pytest.raises(fhmm_idm.ServiceError, match="leave this stream 2"):
            stream.send(cars("cd", 0.1), departed="a")
        with pytest.raises(fhmm_idm.ServiceError, match="limit is 1 streams"):
            client.stream()
        assert list(stream.send(cars("ab", 0.1)).status) == ["ok", "ok"]


def test_a_replay_brings_back_no_evicted_vehicle(limited, model):
    first = limited(stream_vehicles=3, idle_s=1)
    with fhmm_idm.connect(first.address, reconnect_s=5) as client:
        stream = client.stream()
        stream.send(cars("ab"))
        wait_until(lambda: stream.forecast("b").status[0] == "unknown_vehicle")
        stream.send(cars("cd", 1.0))
        first.stop()
        with fhmm_idm.serve(model, first.address, limits=fhmm_idm.ServiceLimits(stream_vehicles=3)):
            assert list(stream.send(cars("ca", 1.1)).status) == ["ok", "new"]


def test_a_dead_link_holds_no_share_of_the_limits(limited, relay):
    address, pairs = relay(limited(streams=1, vehicles=3).address)
    with fhmm_idm.connect(address, reconnect_s=5) as client:
        stream = client.stream()
        stream.send(cars("ab"))
        pairs[0][0].shutdown(socket.SHUT_RDWR)  # the server's side stays open
        assert list(stream.send(cars("ab", 0.1)).status) == ["ok", "ok"]


def test_another_model_ends_the_old_stream_and_shapes_a_new_one(limited):
    first = limited()
    with fhmm_idm.connect(first.address) as client:
        stream = client.stream()
        assert stream.send_arrays(cars("abc"))["regime_probabilities"].shape == (3, 3)
        first.stop()
        with fhmm_idm.serve("default", first.address):
            with pytest.raises(fhmm_idm.ServiceError, match="another model"):
                stream.send(cars("abc", 0.1))
            found = client.stream().send_arrays(cars("abc"))["regime_probabilities"]
    assert found.shape == (3, 5)
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-6)


def test_a_silent_or_older_server_is_named():
    release = threading.Event()

    class Silent(stubs.RegimeServiceServicer):
        def DescribeModel(self, request, context):
            return contract.DescribeModelResponse(regimes=[{}], scenarios=[{}])

        def LabelEpisode(self, request, context):
            release.wait(60)

        def Track(self, requests, context):
            quantiles = {name: [0] * 3 for name in ("acceleration_mps2", "speed_mps", "gap_m")}
            made = {"status": 1, "ahead_s": [0.2], "regime_probabilities": [1], **quantiles}
            for request in requests:
                release.wait(60 * len(request.vehicle_ids))
                yield contract.TrackResponse(forecasts=[made])

    server = grpc.server(ThreadPoolExecutor(4))
    stubs.add_RegimeServiceServicer_to_server(Silent(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        with fhmm_idm.connect(f"127.0.0.1:{port}", timeout_s=2) as client:
            stream = client.stream()
            with pytest.raises(fhmm_idm.ServiceError, match="too old to give leader_speed"):
                stream.forecast("a", leader_unknown=True)
            with pytest.raises(fhmm_idm.ServiceError, match="too old to give a forecast with"):
                stream.forecast("a", follower_acceleration_mps2=0)
            with pytest.raises(fhmm_idm.ServiceError, match="too old to give a driver's profile"):
                stream.set_profile("a", "{}")
            for call in (stream.send, client.label):
                with pytest.raises(fhmm_idm.ServiceError, match="did not answer in time") as error:
                    call(cars("a"))
                assert error.value.code == "DEADLINE_EXCEEDED"
    finally:
        release.set()
        server.stop(0)


def test_health_tells_of_the_shutdown_and_watches_end(model, raw_stream):
    server, ask = fhmm_idm.serve(model, "127.0.0.1:0", drain_s=60), health_pb2.HealthCheckRequest()
    health = health_pb2_grpc.HealthStub(raw_stream(server.address).channel)
    watch, answers = health.Watch(ask, timeout=30), health_pb2.HealthCheckResponse
    assert health.Check(ask).status == next(watch).status == answers.SERVING
    (stopping := threading.Thread(target=server.stop)).start()
    assert [answer.status for answer in watch] == [answers.NOT_SERVING]
    assert health.Check(ask).status == answers.NOT_SERVING
    stopping.join()


@pytest.mark.parametrize("name", ["LabelEpisode", "DescribeModel"])
def test_a_request_that_is_cut_short(server, raw_stream, name):
    with pytest.raises(grpc.RpcError, match="INVALID_ARGUMENT"):
        raw_stream(server.address).channel.unary_unary(f"/{SERVICE_NAME}/{name}")(b"\x0a\x05x")


def test_a_client_with_the_usual_limit_gets_a_state_that_fits(server, raw_stream):
    state = raw_stream(server.address).ask(range(11_000), return_state=True).state
    resumed = raw_stream(server.address).ask([0], 0.2, resume_state=state)
    assert resumed.estimates.status == [contract.STATUS_OK]
    assert np.isfinite(resumed.estimates.estimated_gap_m).all()


@pytest.mark.thorough
def test_pings_between_calls_are_welcome(server):
    options = {"keepalive_time_ms": 6000, "keepalive_permit_without_calls": 1}
    options |= {"http2.max_pings_without_data": 0, "enable_http_proxy": 0}
    seen = []
    with grpc.insecure_channel(
        server.address, [(f"grpc.{k}", v) for k, v in options.items()]
    ) as channel:
        stubs.RegimeServiceStub(channel).DescribeModel(contract.DescribeModelRequest())
        channel.subscribe(seen.append)
        threading.Event().wait(28)
        assert seen == [grpc.ChannelConnectivity.READY]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_serving_in_a_fork_says_why_not(server):
    def serve():
        with pytest.raises(fhmm_idm.FhmmError, match="spawn"):
            fhmm_idm.serve("default", "127.0.0.1:0")

    (child := multiprocessing.get_context("fork").Process(target=serve, daemon=True)).start()
    child.join(60)
    assert child.exitcode == 0


def test_a_terminated_stream_command_keeps_its_rows(server, tmp_path):
    steady(np.arange(60) / 10).to_csv(tmp_path / "in.csv", index=False)
    command = [sys.executable, "-m", "fhmm_idm", "stream", "in.csv", "-o", "out.csv"]
    command += ["--speed", "1", "--server", server.address]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as streaming:
        next(line for line in streaming.stderr if "25%" in line)
        streaming.terminate()
        assert "Wrote" in streaming.stderr.read()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]
    assert 15 <= len(pd.read_csv(tmp_path / "out.csv")) < 60


def test_a_replay_that_outlasts_the_timeout_is_not_begun_again(model, monkeypatch):
    """Each frame takes 20 ms, so no call has the time to replay 60 of them."""
    apply, stall = Feed.apply, threading.Event()

    def slowly(feed, request, most):
        time.sleep(1 if stall.is_set() else 0.02)
        stall.clear()
        return apply(feed, request, most)

    def answered(step):
        with suppress(fhmm_idm.ServiceError):
            return list(stream.send(cars("a", step / 10)).status)

    with fhmm_idm.serve(model, "127.0.0.1:0") as server:
        stream = fhmm_idm.connect(server.address, timeout_s=0.5).stream()
        monkeypatch.setattr(Feed, "apply", slowly)
        for step in range(60):
            wait_until(lambda step=step: answered(step))
        stall.set()
        assert answered(60) is None
        statuses = []
        wait_until(lambda: statuses.append(answered(60)) or statuses[-1])
        stream.close()
    assert statuses[-1] == ["ok"]  # so the frame that was overdue had no effect
    assert len(statuses) < 30


def test_the_timeout_bounds_connecting(monkeypatch):
    deadlines, call = [], fhmm_idm.Client._call
    monkeypatch.setattr(
        fhmm_idm.Client, "_call", lambda *given: (deadlines.append(given[-1]), call(*given))
    )
    with (
        socket.create_server(("127.0.0.1", 0)) as frozen,
        pytest.raises(fhmm_idm.ServiceError, match="No server answers"),
    ):
        fhmm_idm.connect(f"127.0.0.1:{frozen.getsockname()[1]}", timeout_s=0.2)
    assert deadlines == [0.2]


def test_an_upload_that_never_ends_is_refused_and_frees_its_turn(
    server, client, episode, raw_stream, monkeypatch
):
    monkeypatch.setattr(intake, "UPLOAD_S", 0.5)
    label, ended = raw_stream(server.address).channel.stream_unary, threading.Event()
    silent = [
        label(f"/{SERVICE_NAME}/LabelEpisode").future(iter(ended.wait, True)) for _ in range(3)
    ]
    try:
        assert all("within 0.5 s" in call.exception(60).details() for call in silent)
    finally:
        ended.set()
    monkeypatch.undo()
    assert len(client.label(episode)) == len(episode)


def test_a_large_forecast_leaves_the_event_loop_only_bytes_to_send(model):
    """Building its messages there kept every other client's frames waiting."""
    served, ids = ServedModel(model, fhmm_idm.ServiceLimits()), [*"abc", "nobody"]
    feed, job = Feed(served), ForecastJob(served, contract.ForecastRequest(vehicle_ids=ids))
    feed.apply(frame_request(cars("abc")), 3)
    forecasts = contract.TrackResponse.FromString(job.run(feed.vehicles.tracks(ids))).forecasts
    assert [len(each.gap_m) for each in forecasts] == [75, 75, 75, 0]
