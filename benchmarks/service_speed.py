"""The service's round trip against a do-nothing server's, and its latency and memory under load.

usage: service_speed.py [SECONDS OF LOAD]
"""

import asyncio
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import grpc
import numpy as np
import psutil
from grpc_health.v1 import health_pb2, health_pb2_grpc

from fhmm_service.messages import fill, read_samples
from fhmm_service.v1 import regime_service_pb2 as contract
from fhmm_service.v1.regime_service_pb2_grpc import RegimeServiceStub

OURS = "-m", "fhmm_idm", "serve", "default", "--listen", "127.0.0.1:0"
STREAMS, VEHICLES, FRAME_S = 100, 100, 0.1
HEAVY = contract.TrackRequest(forecast={"vehicle_ids": ["car0"] * 1000})  # the largest allowed
_OPTIONS = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]


async def do_nothing() -> None:
    """It reads every column of a frame, and fills every column of the answer in the usual way."""
    ones = np.ones(5000, np.int64)
    kinds = dict.fromkeys(("status", "regime", "scenario"), ones)
    kinds |= dict.fromkeys(("outside_range", "following", "unusually_close"), ones > 0)
    names = contract.Estimates.DESCRIPTOR.fields_by_name
    widths = {name: 5 if name.endswith("probabilities") else 1 for name in names}
    values = {name: kinds.get(name, ones / 5) for name in names}

    async def track(requests: Any, context: Any) -> None:
        while (request := await context.read()) is not grpc.aio.EOF:
            rows, response = len(request.vehicle_ids[:]), contract.TrackResponse()
            np.array(read_samples(request.samples, rows))
            fill(response.estimates, {name: values[name][: rows * widths[name]] for name in names})
            await context.write(response)

    coding = contract.TrackRequest.FromString, contract.TrackResponse.SerializeToString
    methods = {"Track": grpc.stream_stream_rpc_method_handler(track, *coding)}
    handler = grpc.method_handlers_generic_handler("fhmm_idm.v1.RegimeService", methods)
    server = grpc.aio.server(handlers=[handler])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(f"Listening on 127.0.0.1:{port}", flush=True)
    await server.wait_for_termination()


@contextmanager
def running(*arguments: str) -> Iterator[tuple[psutil.Process, str]]:
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            yield psutil.Process(server.pid), server.stdout.readline().split()[-1]
        finally:
            server.kill()


def frames(vehicles: int, step_s: float) -> Iterator[contract.TrackRequest]:
    """Cars in a gentle wave. One period is built beforehand, to spare the client's core."""
    period = []
    for angle in np.arange(100) * 2 * np.pi / 100:
        wave, slope = np.sin(angle + np.arange(vehicles)), np.cos(angle + np.arange(vehicles))
        period.append(contract.TrackRequest(vehicle_ids=[f"car{n}" for n in range(vehicles)]))
        columns = {"speed_mps": 10 + wave, "acceleration_mps2": 0.5 * slope, "gap_m": 15 + wave}
        fill(period[-1].samples, columns | {"relative_speed_mps": -0.5 * slope})
    for number in count():
        frame = period[number % len(period)]
        frame.samples.time_s[:] = [number * step_s] * vehicles
        yield frame


def open_stream(address: str) -> Any:
    return RegimeServiceStub(grpc.aio.insecure_channel(address, _OPTIONS)).Track()


async def round_trip_s(call: Any, request: contract.TrackRequest) -> float:
    began_s = time.perf_counter()
    await call.write(request)
    response = await call.read()
    assert len(response.estimates.status) == len(request.vehicle_ids)
    return time.perf_counter() - began_s


async def compare(ours: str, peer: str, vehicles: int) -> None:
    """Every frame is a model step, and goes to both servers in turn."""
    calls, feed = [open_stream(ours), open_stream(peer)], frames(vehicles, 0.2)
    times_s = []
    for _ in range(60):
        batch = [next(feed) for _ in range(50)]
        times_s.append([[await round_trip_s(call, frame) for frame in batch] for call in calls])
    ours_s, peer_s = np.median(times_s, axis=(0, 2))
    print(
        f"Frames of {vehicles:,}: {1e3 * ours_s:.2f} ms, {ours_s / peer_s:.2f} times the "
        f"do-nothing server's {1e3 * peer_s:.2f} ms",
        flush=True,
    )
    for call in calls:
        await call.done_writing()


async def load(process: psutil.Process, address: str, seconds: float) -> None:
    """Latency counts from when a frame is due. Forecasts run all through the last fifth."""
    began_s = time.perf_counter() + 3
    heavy_s, end_s = began_s + 0.8 * seconds, began_s + seconds
    seen: dict[tuple[str, bool], list[float]] = {}

    async def paced(name: str, first_s: float, every_s: float, act: Any) -> None:
        for due_s in np.arange(first_s, end_s, every_s):
            await asyncio.sleep(due_s - time.perf_counter())
            await act()
            seen.setdefault((name, due_s > heavy_s), []).append(time.perf_counter() - due_s)

    async def feed(number: int) -> None:
        call, source = open_stream(address), frames(VEHICLES, FRAME_S)
        await round_trip_s(call, next(source))
        first_s = began_s + FRAME_S * number / STREAMS
        await paced("frames", first_s, FRAME_S, lambda: round_trip_s(call, next(source)))
        await call.done_writing()

    async def forecast() -> None:
        await asyncio.sleep(heavy_s - time.perf_counter())
        call = open_stream(address)
        await round_trip_s(call, next(frames(1, FRAME_S)))
        while time.perf_counter() < end_s:
            seen.setdefault(("forecasts", True), []).append(await round_trip_s(call, HEAVY))
        await call.done_writing()

    checker = health_pb2_grpc.HealthStub(grpc.aio.insecure_channel(address, _OPTIONS))

    async def check() -> None:
        assert (await checker.Check(health_pb2.HealthCheckRequest(), timeout=5)).status == 1

    async def watch() -> None:
        for tenth in range(1, 11):
            await asyncio.sleep(began_s + seconds * tenth / 10 - time.perf_counter())
            use = (
                f"{process.memory_info().rss / 1e6:.0f} MB, {process.cpu_percent():.0f}% of a core"
            )
            print(f"  after {seconds * tenth / 10:.0f} s: {use}", flush=True)

    print(f"{STREAMS} streams of {VEHICLES} vehicles at {1 / FRAME_S:.0f} Hz:")
    others = paced("health checks", began_s, 0.2, check), forecast(), watch()
    await asyncio.gather(*map(feed, range(STREAMS)), *others)
    for (name, heavy), times_s in seen.items():
        p50, p99 = 1e3 * np.quantile(times_s, [0.5, 0.99])
        beside = " with forecasts running" if heavy else ""
        print(f"  {len(times_s):,} {name}{beside}: p50 {p50:.1f} ms, p99 {p99:.1f} ms")


async def main(seconds: float) -> None:
    with running(*OURS) as (process, ours):
        with running(__file__, "peer") as (_, peer):
            for vehicles in (1, 1000):
                await compare(ours, peer, vehicles)
        await load(process, ours, seconds)


if __name__ == "__main__":
    argument = sys.argv[1] if sys.argv[1:] else "300"
    asyncio.run(do_nothing() if argument == "peer" else main(float(argument)))
