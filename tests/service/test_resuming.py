"""State belongs to its stream, and can be taken to another server."""

import json
import signal
import struct
import threading
import zlib

import grpc
import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.model.fingerprint import filter_id
from fhmm_service.v1.regime_service_pb2 import STATUS_NEW, STATUS_OK


def test_streams_do_not_see_each_other(server, raw_stream):
    first, second = raw_stream(server.address), raw_stream(server.address)
    first.ask(["car"], 0.0)
    assert second.ask(["car"], 0.2, departed_ids=["car"]).estimates.status == [STATUS_NEW]
    second.ask(departed_ids=["car"])
    assert first.ask(["car"], 0.2).estimates.status == [STATUS_OK]
    assert second.ask(["car"], 0.4).estimates.status == [STATUS_NEW]


@pytest.mark.parametrize("derived", [False, True])
def test_a_state_goes_on_exactly_on_another_server(client, model_file, episodes, derived):
    table = episodes.assign(time_s=episodes.time_s * 0.65, leader_id="ü").sort_values("time_s")
    table = table.drop(columns="acceleration_mps2") if derived else table
    stream = client.stream()
    stream.send(table[:1000])
    with (
        fhmm_idm.serve(model_file, "127.0.0.1:0") as other,
        fhmm_idm.connect(other.address) as moved,
    ):
        resumed, ids = moved.stream(stream.state()), table.episode_id.unique()
        pd.testing.assert_frame_equal(resumed.forecast(ids), stream.forecast(ids), check_exact=True)
        later = resumed.send(table[1000:])
    pd.testing.assert_frame_equal(later, stream.send(table[1000:]), check_exact=True)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_restart_in_mid_stream_loses_nothing(server_process, client, episodes, ending):
    frames = [frame for _, frame in episodes.groupby("time_s")]
    leaving = {130: [episodes.episode_id[0]]}  # it comes back as a new vehicle
    process, address = server_process()
    restart = threading.Thread(target=lambda: (process.wait(), server_process(listen=address)))
    restart.start()
    with fhmm_idm.connect(address) as moving:
        stream, unbroken = moving.stream(), client.stream()
        for number, frame in enumerate(frames):
            if number == 150:
                process.send_signal(ending)
            if number == 200:
                restart.join()
            departed = leaving.get(number, ())
            expected = unbroken.send(frame, departed)
            pd.testing.assert_frame_equal(stream.send(frame, departed), expected, check_exact=True)


def test_sigterm_hands_every_stream_its_state(server_process, server, raw_stream):
    process, address = server_process()
    stream = raw_stream(address)
    stream.ask(["car"])
    process.terminate()
    last = next(stream.call)
    assert last.closing
    with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
        next(stream.call)
    assert (process.wait(30), process.stderr.read()) == (0, "Draining.\n")
    resumed = raw_stream(server.address).ask(["car"], 0.2, resume_state=last.state)
    assert resumed.estimates.status == [STATUS_OK]


def test_a_lost_server_is_given_up_in_time_and_the_stream_survives(model, episode, streamed):
    server = fhmm_idm.serve(model, "127.0.0.1:0")
    with fhmm_idm.connect(server.address, reconnect_s=2) as client:
        stream = client.stream()
        stream.send(episode[:50])
        server.stop()
        with pytest.raises(fhmm_idm.ServiceError, match="No server answers"):
            stream.send(episode[50:])
        with fhmm_idm.serve(model, server.address):
            pd.testing.assert_frame_equal(stream.send(episode[50:]), streamed(episode)[50:])


def test_a_refused_call_leaves_the_stream_whole(client, episode, streamed):
    stream = client.stream()
    stream.send(episode[:50])
    with pytest.raises(fhmm_idm.ServiceError, match="horizon_s"):
        stream.forecast("car", horizon_s=99)
    pd.testing.assert_frame_equal(stream.send(episode[50:]), streamed(episode)[50:])


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda state: state[:-1], "damaged"),
        (lambda state: state[:70] + b"\xff" + state[71:], "damaged"),
        (lambda state: b"hello", "damaged"),
        (lambda state: state[:8] + b"\x05" + state[9:], "format 5"),
        (lambda state: state[:12] + b"x" + state[13:], "another model"),
        (lambda state: state[:44] + b"\x02" + state[45:], "damaged"),
    ],
)
def test_a_wrong_state_is_refused(client, episode, spoil, reason):
    stream = client.stream()
    stream.send(episode)
    with pytest.raises(fhmm_idm.ServiceError, match=reason) as refused:
        client.stream(spoil(stream.state()))
    assert refused.value.code == "INVALID_ARGUMENT"


def with_fields(state, change):
    """The same state of one vehicle, whose fields by name have gone through `change`."""
    line, _, rest = state[52:].partition(b"\n")
    sizes, start = json.loads(line), 1 + rest[0]
    values = np.split(np.frombuffer(rest[start:]), np.cumsum(list(sizes.values()))[:-1])
    fields = change(dict(zip(sizes, values, strict=True)))
    names = json.dumps({name: len(numbers) for name, numbers in fields.items()}).encode()
    body = names + b"\n" + rest[:start] + np.concatenate(list(fields.values())).tobytes()
    return state[:48] + zlib.crc32(body).to_bytes(4, "little") + body


def test_a_states_fields_are_known_by_name_and_not_by_place(client, episode):
    stream = client.stream()
    stream.send(episode[:50])
    state = stream.state()
    shuffled = with_fields(state, lambda fields: {"later": [7.0], **dict(reversed(fields.items()))})
    pd.testing.assert_frame_equal(
        client.stream(shuffled).send(episode[50:]), stream.send(episode[50:])
    )
    with pytest.raises(fhmm_idm.ServiceError, match="prior does not fit"):
        client.stream(with_fields(state, lambda fields: fields | {"prior": [1.0]}))
    wild = with_fields(state, lambda fields: fields | {"candidates": fields["candidates"] + 1e9})
    assert set(client.stream(wild).send(episode[50:]).status) == {"ok"}


def test_a_state_that_must_be_short_still_holds_the_driver(server, raw_stream):
    stream = raw_stream(server.address)
    for step in range(20):
        last = stream.ask(range(50), step, profile_ids=["7"])
    full = stream.ask(return_state=True).state
    short = stream.ask(return_state=True, most_state_bytes=len(full) // 3).state
    assert len(short) < len(full) // 3
    resumed = raw_stream(server.address).ask(resume_state=short, profile_ids=["7"])
    assert resumed.profiles == last.profiles


def resumes_from_a_state_by_hand(model, episode, version, further_fields):
    """It fails if the layout changes."""
    row = episode.loc[0, ["speed_mps", "relative_speed_mps", "gap_m", "acceleration_mps2"]]
    track = [0, -np.inf, 0, 0, *row, 0, 1, *row, *row, 0, *model.mean.initial, *further_fields(row)]
    name = episode.episode_id[0].encode()
    body = bytes([len(name)]) + name + struct.pack(f"<{len(track)}d", *track)
    header = b"fhmm-idm" + struct.pack("<I32sI", version, filter_id(model).encode(), 1)
    with fhmm_idm.serve(model, "127.0.0.1:0") as server, fhmm_idm.connect(server.address) as client:
        stream = client.stream()
        stream.send(episode[:1])
        resumed = client.stream(header + zlib.crc32(body).to_bytes(4, "little") + body)
        pd.testing.assert_frame_equal(resumed.send(episode[1:]), stream.send(episode[1:]))


def test_a_state_of_format_1_is_read_as_documented(drive_model, episode):
    resumes_from_a_state_by_hand(drive_model, episode, 1, lambda row: [])


def test_a_state_of_format_2_is_read_as_documented(episode):
    averaging = fhmm_idm.load_model("default-0.2")
    resumes_from_a_state_by_hand(averaging, episode, 2, lambda row: [*row[:3], 0, *row, *[0] * 28])


@pytest.mark.parametrize(
    ("name", "released_id"),
    [
        ("default-0.1", b"ed90f86203bf8bc22a5c8847cb0f7286"),
        ("default-0.2", b"c9b892866aedb0fb6512baed84614c81"),
    ],
)
def test_a_state_of_an_earlier_default_resumes_there_and_starts_again_on_the_new_one(
    server, episode, name, released_id
):
    earlier, later = episode[:50], episode[50:]
    with (
        fhmm_idm.serve(name, "127.0.0.1:0") as old_server,
        fhmm_idm.serve("default", "127.0.0.1:0") as new_server,
        fhmm_idm.connect(old_server.address) as old,
        fhmm_idm.connect(new_server.address) as new,
        fhmm_idm.connect(server.address) as unrelated,
    ):
        unbroken = old.stream()
        unbroken.send(earlier)
        state = unbroken.state()
        assert state[12:44] == released_id
        pd.testing.assert_frame_equal(old.stream(state).send(later), unbroken.send(later))
        pd.testing.assert_frame_equal(new.stream(state).send(later), new.stream().send(later))
        with pytest.raises(fhmm_idm.ServiceError, match="another model"):
            unrelated.stream(state).send(later)
