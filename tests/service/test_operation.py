"""Limits, access, health and metrics, each against a real server."""

import http.client
import itertools
import threading
import time

import grpc
import psutil
import pytest
import trustme
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from prometheus_client.parser import text_string_to_metric_families

import fhmm_idm
from fhmm_service.jobs import ForecastJob
from fhmm_service.v1 import regime_service_pb2 as contract
from fhmm_service.v1.regime_service_pb2_grpc import RegimeServiceStub

SERVICE = "fhmm_idm.v1.RegimeService"
FULL, WRONG = "RESOURCE_EXHAUSTED", "INVALID_ARGUMENT"


@pytest.fixture
def small(model):
    limits = fhmm_idm.ServiceLimits(
        streams=6, vehicles=15, stream_vehicles=10, episode_rows=100, forecast_steps=10_000
    )
    with fhmm_idm.serve(model, "127.0.0.1:0", limits=limits, metrics="127.0.0.1:0") as server:
        yield server


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    own = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(folder / "root.pem")
    own.cert_chain_pems[0].write_to_path(folder / "certificate.pem")
    own.private_key_pem.write_to_path(folder / "key.pem")
    return folder


def metric(server, name, **labels):
    connection = http.client.HTTPConnection(server.metrics_address, timeout=30)
    connection.request("GET", "/metrics")
    families = text_string_to_metric_families(connection.getresponse().read().decode())
    samples = [sample for family in families for sample in family.samples]
    return next(s.value for s in samples if (s.name, s.labels) == (f"fhmm_idm_{name}", labels))


def wait_until(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def health(channel, service=""):
    request = health_pb2.HealthCheckRequest(service=service)
    status = health_pb2_grpc.HealthStub(channel).Check(request, timeout=30).status
    return health_pb2.HealthCheckResponse.ServingStatus.Name(status)


def test_the_limit_on_streams(small, raw_stream):
    streams = [raw_stream(small.address) for _ in range(6)]
    for stream in streams:
        stream.ask()
    assert raw_stream(small.address).refusal().startswith(f"{FULL}: The limit is 6 streams")
    assert health(streams[0].channel) == "SERVING"
    streams[0].close()
    wait_until(lambda: metric(small, "streams") == 5)
    assert raw_stream(small.address).ask(["car"]).estimates.status == [contract.STATUS_NEW]


def test_the_limits_on_vehicles(small, raw_stream):
    first, second = raw_stream(small.address), raw_stream(small.address)
    state = first.ask(range(10), return_state=True).state
    assert second.refusal(range(6)).startswith(f"{FULL}: The limits leave this stream 5 vehicles")
    assert raw_stream(small.address).refusal(resume_state=state).startswith(FULL)
    for number in range(50):  # cars that come and go take no more room
        first.ask([number + 10], departed_ids=[str(number)])
    assert metric(small, "vehicles") == 10
    assert first.refusal(["another"]).startswith(f"{FULL}: The limits leave this stream 10")
    assert metric(small, "vehicles") == 0


@pytest.mark.parametrize(
    ("fields", "refusal"),
    [
        ({"cars": [1] * 11}, f"{FULL}: The limit is 10 rows"),
        ({"resume_state": bytes(5 * 2**20)}, FULL),
        ({"forecast": {"vehicle_ids": ["a"] * 3}}, f"{FULL}: The limit is 10,000 vehicles x"),
        ({"forecast": {"vehicle_ids": ["a"] * 5, "runs": 1}}, FULL),
        ({"forecast": {"quantiles": [0.5] * 22}}, f"{FULL}: The limit is 21 quantiles"),
        ({"forecast": {"quantiles": [1.5]}}, f"{WRONG}: A quantile"),
        ({"forecast": {"runs": 0}}, f"{WRONG}: runs"),
        ({"forecast": {"horizon_s": float("nan")}}, f"{WRONG}: horizon_s"),
        ({"cars": [1], "samples": {"time_s": [0]}}, f"{WRONG}: samples.speed_mps has 0"),
        ({"cars": [1, 2], "leader_ids": ["3"]}, f"{WRONG}: leader_ids"),
        ({"resume_state": b"late"}, f"{WRONG}: Only a stream's first"),
    ],
)
def test_a_request_past_a_limit_or_malformed(small, raw_stream, fields, refusal):
    stream = raw_stream(small.address)
    stream.ask()
    assert stream.refusal(**fields).startswith(refusal)


def test_bytes_that_are_no_request(server, raw_stream):
    track = raw_stream(server.address).channel.stream_stream(f"/{SERVICE}/Track")
    with pytest.raises(grpc.RpcError, match=WRONG):
        list(track(iter([b"\xff\xff"])))


def test_the_limit_on_an_episode(small, episodes, episode):
    with fhmm_idm.connect(small.address) as client:
        assert len(client.label(episode)) == 100
        for long in (episodes[:101], episode.assign(time_s=episode.time_s * 2)):
            with pytest.raises(fhmm_idm.ServiceError, match="The limit is 100 ") as refused:
                client.label(long)
            assert refused.value.code == FULL


def test_large_forecasts_take_turns_and_block_nobody(model, raw_stream, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(
        ForecastJob, "run", lambda job, _: release.wait(60 * len(job.ids[2:])) * b""
    )
    with fhmm_idm.serve(model, "127.0.0.1:0", metrics="127.0.0.1:0") as server:
        streams = [raw_stream(server.address) for _ in range(6)]
        try:
            for stream in streams:
                stream.requests.put(contract.TrackRequest(forecast={"vehicle_ids": ["a"] * 1000}))
            wait_until(lambda: metric(server, "load") == 6)
            other = raw_stream(server.address)
            answer = other.ask(["a"], forecast={"vehicle_ids": ["a"]})
            assert answer.estimates.status == [contract.STATUS_NEW]
            assert metric(server, "load") == 6
        finally:
            release.set()
        assert not any(next(stream.call).closing for stream in streams)


def test_idle_vehicles_are_evicted_and_counted(model, raw_stream):
    limits = fhmm_idm.ServiceLimits(idle_s=2)
    with fhmm_idm.serve(model, "127.0.0.1:0", limits=limits, metrics="127.0.0.1:0") as server:
        stream, clock = raw_stream(server.address), itertools.count(0.01, 0.01)
        stream.ask(["busy", *range(20)])
        wait_until(lambda: stream.ask(["busy"], next(clock)) and metric(server, "vehicles") == 1)
        assert metric(server, "evicted_vehicles_total") == 20
        statuses = stream.ask(["busy", 0], next(clock)).estimates.status
        assert statuses == [contract.STATUS_OK, contract.STATUS_NEW]
        assert metric(server, "rows_total", status="new") == 22


def test_a_client_that_stops_reading_costs_bounded_memory(server_process, raw_stream):
    process, address = server_process()
    ones, sent = [1.0] * 5000, [0]
    samples = dict.fromkeys(["time_s", "speed_mps", "relative_speed_mps", "gap_m"], ones)
    frame = contract.TrackRequest(vehicle_ids=map(str, range(5000)), samples=samples)

    def flood():
        for sent[0] in range(5000):  # a gigabyte each way
            yield frame

    other = raw_stream(address)
    other.ask(range(5000))
    before = psutil.Process(process.pid).memory_info().rss
    call = RegimeServiceStub(raw_stream(address).channel).Track(flood())
    while (last := sent[0], time.sleep(1))[0] != sent[0]:
        pass
    assert 0 < last < 2500
    assert psutil.Process(process.pid).memory_info().rss - before < 150e6
    assert other.ask([0], 0.2).estimates.status == [contract.STATUS_OK]
    call.cancel()


def test_health_and_reflection(server, raw_stream):
    channel = raw_stream(server.address).channel
    assert health(channel) == health(channel, SERVICE) == "SERVING"
    database = ProtoReflectionDescriptorDatabase(channel)
    assert SERVICE in database.get_services()
    assert database.FindFileContainingSymbol(SERVICE).name == "fhmm_idm/v1/regime_service.proto"


def test_tls_and_a_token(server_process, certificates, episode):
    tls = "--tls-cert", certificates / "certificate.pem", "--tls-key", certificates / "key.pem"
    _, address = server_process(*tls, FHMM_IDM_TOKEN="open-sesame")
    root = certificates / "root.pem"
    with fhmm_idm.connect(address, token="open-sesame", root_certificate=root) as client:
        assert len(client.stream().send(episode)) == len(client.label(episode)) == 100
    for settings, code in (
        ({"root_certificate": root}, "UNAUTHENTICATED"),
        ({"root_certificate": root, "token": "open-sesam"}, "UNAUTHENTICATED"),
        ({"token": "open-sesame"}, "UNAVAILABLE"),
        ({"token": "open-sesame", "tls": True}, "UNAVAILABLE"),
    ):
        with pytest.raises(fhmm_idm.ServiceError) as refused:
            fhmm_idm.connect(address, **settings)
        assert refused.value.code == code


def test_without_the_token_only_health_answers(model, raw_stream):
    with fhmm_idm.serve(model, "127.0.0.1:0", token="secret", metrics="127.0.0.1:0") as server:
        stream = raw_stream(server.address)
        assert stream.refusal(["car"]).startswith("UNAUTHENTICATED: This server needs a token")
        assert health(stream.channel) == "SERVING"
        with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
            ProtoReflectionDescriptorDatabase(stream.channel).get_services()
        assert metric(server, "refused_calls_total", code="UNAUTHENTICATED") == 2


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--listen 0.0.0.0:0", "Other machines could reach 0.0.0.0:0"),
        ("--listen [::]:0 --token-file token", "Other machines could reach"),
        ("--listen 0.0.0.0:0 --tls-cert certificate.pem --tls-key key.pem", "Other machines"),
        ("--metrics 0.0.0.0:0", "could reach the metrics"),
        ("--listen 50051", "HOST:PORT"),
        ("--tls-cert certificate.pem", "both a certificate and its key"),
        ("--tls-cert root.pem --tls-key key.pem", "must be a PEM certificate and its"),
        ("--listen 127.0.0.1:0 --token-file empty", "A token is"),
        ("--max-streams 0", "limit on streams"),
    ],
)
def test_what_it_refuses_to_start_with(command, certificates, monkeypatch, options, reason):
    monkeypatch.chdir(certificates)
    (certificates / "token").write_text("secret\n")
    (certificates / "empty").write_text("\n")
    status, _, errors = command("serve", "no-such-model.nc", *options.split())
    assert status == 1
    assert reason in errors


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_second_server_on_the_port_fails(server, command, host):
    address = server.address.replace("127.0.0.1", host)
    status, _, errors = command("serve", "default", "--listen", address)
    assert status == 1
    assert "address already in use" in errors
