"""Plain test roads for SUMO, made on the spot."""

import subprocess
from pathlib import Path

import numpy as np

from sumo_plugin.binaries import sumo_binary

RING_EDGE_M = 500


def write_scenario(folder: Path, nodes: str, edges: str, routes: str, *options: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for tag, content in (("nodes", nodes), ("edges", edges), ("routes", routes)):
        (folder / f"{tag}.xml").write_text(f"<{tag}>{content}</{tag}>")
    command = [
        str(sumo_binary("netconvert")),
        "-n",
        "nodes.xml",
        "-e",
        "edges.xml",
        "-o",
        "net.xml",
    ]
    subprocess.run(
        [*command, "--no-turnarounds", *options], cwd=folder, check=True, capture_output=True
    )
    (path := folder / "road.sumocfg").write_text(
        '<configuration><net-file value="net.xml"/><route-files value="routes.xml"/>'
        '<step-length value="0.2"/><collision.mingap-factor value="0"/></configuration>'
    )
    return path


def write_ring(folder: Path, cars: int, cars_a_km: float, lanes: int = 1) -> Path:
    """SUMO's default cars, standing evenly spaced on a ring with a limit of 100 km/h.

    Its edges are e0, e1, ..., so many that each lane has about `cars_a_km`.
    """
    count = round(cars / lanes / cars_a_km * 1000 / RING_EDGE_M)
    points = count * RING_EDGE_M / (2 * np.pi) * np.exp(2j * np.pi * np.arange(count) / count)
    nodes = "".join(f'<node id="n{n}" x="{p.real}" y="{p.imag}"/>' for n, p in enumerate(points))
    edges = "".join(
        f'<edge id="e{n}" from="n{n}" to="n{(n + 1) % count}" numLanes="{lanes}" speed="27.78" '
        f'length="{RING_EDGE_M}"/>'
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
