"""Plain test roads for SUMO, made on the spot."""

from pathlib import Path

import numpy as np
import sumolib

from sumo_plugin.flows.measures import write_scenario

RING_EDGE_M = 500


def write_ring(folder: Path, cars: int, cars_a_km: float, lanes: int = 1) -> Path:
    """SUMO's default cars, standing evenly spaced on a ring with a limit of 100 km/h.

    Its edges are e0, e1, ..., so many that each lane has about `cars_a_km`.
    """
    count = round(cars / lanes / cars_a_km * 1000 / RING_EDGE_M)
    turns = (np.arange(count)[:, None] + np.linspace(0, 1, 17)) / count
    arcs = count * RING_EDGE_M / (2 * np.pi) * np.exp(2j * np.pi * turns)  # EIDM slows for corners
    shapes = [" ".join(f"{point.real},{point.imag}" for point in arc) for arc in arcs]
    nodes = "".join(
        f'<node id="n{n}" x="{p.real}" y="{p.imag}"/>' for n, p in enumerate(arcs[:, 0])
    )
    edges = "".join(
        f'<edge id="e{n}" from="n{n}" to="n{(n + 1) % count}" numLanes="{lanes}" speed="27.78" '
        f'length="{RING_EDGE_M}" shape="{shapes[n]}"/>'
        for n in range(count)
    )
    ahead = min(count, 220)  # more than an hour's drive
    routes = "".join(
        f'<route id="r{n}" edges="{" ".join(f"e{(n + k) % count}" for k in range(ahead))}" '
        f'repeat="{220 // ahead if ahead < 220 else 0}"/>'
        for n in range(count)
    )
    for car in range(cars):
        edge, position_m = divmod((car + 0.5) * count * RING_EDGE_M / cars, RING_EDGE_M)
        routes += (
            f'<vehicle id="car{car}" route="r{edge:.0f}" depart="0" departSpeed="0" '
            f'departPos="{position_m:.2f}" departLane="{car % lanes}" insertionChecks="none"/>'
        )
    return write_scenario(folder, nodes, edges, routes, "--no-internal-links")


def write_grid(folder: Path, cars: int) -> Path:
    """Cars that wander a grid of 10 x 10 signalised junctions, 200 m apart, on two lanes."""
    places = [(x, y) for x in range(10) for y in range(10)]
    nodes = "".join(
        f'<node id="{x}{y}" x="{200 * x}" y="{200 * y}" type="traffic_light"/>' for x, y in places
    )
    edges = "".join(
        f'<edge id="{x}{y}{u}{v}" from="{x}{y}" to="{u}{v}" numLanes="2" speed="13.89"/>'
        for x, y in places
        for u, v in places
        if abs(x - u) + abs(y - v) == 1
    )
    path, random, routes = write_scenario(folder, nodes, edges, ""), np.random.default_rng(0), ""
    streets = sumolib.net.readNet(str(folder / "net.xml")).getEdges()
    for car in range(cars):
        walk = [streets[car % len(streets)]]
        for _ in range(40):
            onward = list(walk[-1].getOutgoing())
            walk.append(onward[random.integers(len(onward))])
        routes += (
            f'<vehicle id="car{car}" depart="0" departLane="best" departPos="free">'
            f'<route edges="{" ".join(edge.getID() for edge in walk)}"/></vehicle>'
        )
    (folder / "routes.xml").write_text(f"<routes>{routes}</routes>")
    return path


def wave_speed_kmh(
    position_m: np.ndarray,
    speed_mps: np.ndarray,
    ring_m: float,
    cell_m: float,
    lag: int,
    step_s: float,
) -> float:
    """The shift upstream at which a ring's (step, car) speeds best match those `lag` steps on."""
    grid_m = np.arange(0, ring_m, cell_m)
    rows = zip(position_m, speed_mps, strict=True)
    field = np.array([np.interp(grid_m, x, v, period=ring_m) for x, v in rows])
    spectrum = np.fft.rfft(field - field.mean())
    match = np.fft.irfft((spectrum[:-lag] * spectrum[lag:].conj()).mean(axis=0))
    shift_m = (grid_m[match.argmax()] + ring_m / 2) % ring_m - ring_m / 2
    return float(shift_m / (lag * step_s) * 3.6)
