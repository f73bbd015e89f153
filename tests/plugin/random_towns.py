"""Small random networks, with random junctions, lanes, vehicle types, steps and updates."""

import subprocess
from itertools import product

import numpy as np

from sumo_plugin.connection.process import sumo_binary

JUNCTIONS = ("priority", "traffic_light", "right_before_left", "allway_stop", "priority_stop")
DURATION_S = 240


MODELS = ("Krauss", "IDM", "IDM", "EIDM", "IDMM", "KraussOrig1", "W99", "Wiedemann", "ACC")


def write_town(folder, seed, varied=False):
    """Return SUMO's arguments. The town is 2 x 2 junctions, each with two arms to the outside.

    If it is `varied`, its cars also differ in their models and action steps, and more in brakes.
    """
    random = np.random.default_rng(seed)
    block_m = np.exp(random.uniform(np.log(25), np.log(200), 2))  # some hold a car or two
    east_m, north_m = np.cumsum([[0, 150, block, 100] for block in block_m], axis=1)
    places = [(x, y) for x, y in product(range(4), repeat=2) if {x, y} & {1, 2}]
    nodes = edges = ""
    for x, y in places:
        x_m, y_m = np.array([east_m[x], north_m[y]]) + random.uniform(-3, 3, 2)
        kind = random.choice(JUNCTIONS if {x, y} <= {1, 2} else ("priority", "zipper"))
        nodes += f'<node id="{x}{y}" x="{x_m:.1f}" y="{y_m:.1f}" type="{kind}"/>'
    sources, sinks = [], []
    for (x, y), (u, v) in product(places, repeat=2):
        if abs(x - u) + abs(y - v) != 1 or not ({x, y} <= {1, 2} or {u, v} <= {1, 2}):
            continue
        name, end = f"{x}{y}-{u}{v}", f"{u}{v}"
        road = f'speed="{random.choice([8.3, 13.9, 13.9, 22.2])}" priority="{random.integers(3)}"'
        lanes = random.integers(1, 4)
        if not {u, v} <= {1, 2}:  # a way out, which narrows to one lane
            x_m, y_m = east_m[u] + 80 * (u - x), north_m[v] + 80 * (v - y)
            nodes += f'<node id="far{end}" x="{x_m:.1f}" y="{y_m:.1f}"/>'
            edges += f'<edge id="out{end}" from="{end}" to="far{end}" {road}/>'
            sinks.append(f"out{end}")
        elif not {x, y} <= {1, 2}:
            sources.append(name)
        edges += f'<edge id="{name}" from="{x}{y}" to="{end}" numLanes="{lanes}" {road}/>'
    (folder / "nodes.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "edges.xml").write_text(f"<edges>{edges}</edges>")
    command = [sumo_binary("netconvert"), "-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml"]
    command += ["--no-turnarounds"] + ["--no-internal-links"] * (random.random() < 0.15)
    subprocess.run(command, cwd=folder, check=True, capture_output=True)

    step_s = random.choice([0.1, 0.2, 0.5, 1.0, 1.0, 1.0])
    types = _types(random, np.random.default_rng([seed, 1]) if varied else None, step_s)
    routes = f'<vTypeDistribution id="mixed">{types}</vTypeDistribution>'
    for number in range(16):
        routes += (
            f'<flow id="{number}" type="mixed" from="{random.choice(sources)}" '
            f'to="{random.choice(sinks)}" period="exp({random.uniform(0.02, 0.1):.3f})" '
            'departLane="best" departSpeed="max"/>'
        )
    (folder / "routes.xml").write_text(f"<routes>{routes}</routes>")
    arguments = ["-n", folder / "net.xml", "-r", folder / "routes.xml", "--step-length", step_s]
    arguments += ["--step-method.ballistic"] * (random.random() < 0.4)
    arguments += [[], [], [], ["--lateral-resolution", 0.8], ["--lanechange.duration", 2]][
        random.integers(5)
    ]
    arguments += ["--seed", seed, "--collision.mingap-factor", 0, "--ignore-route-errors"]
    return [*map(str, arguments), "--no-step-log"]


def _types(random, variety, step_s):
    types = ""
    for number in range(3):
        decel_mps2 = random.uniform(3, 7)
        accel_mps2, reserve_mps2, more = random.uniform(1.2, 4), random.uniform(1, 5), ""
        if variety:
            decel_mps2, reserve_mps2 = variety.uniform(2, 7), variety.choice([0, 0.5, 2, 5])
            steps = variety.choice([1, 1, round(1 / step_s)])
            model = variety.choice(MODELS if number else MODELS[:-1])  # one type is of people
            more = f'carFollowModel="{model}" actionStepLength="{steps * step_s:g}"'
        types += (
            f'<vType id="car{number}" {more} accel="{accel_mps2:.1f}" '
            f'decel="{decel_mps2:.1f}" emergencyDecel="{decel_mps2 + reserve_mps2:.1f}" '
            f'length="{random.uniform(3, 6):.1f}" minGap="{random.uniform(0.8, 3):.1f}" '
            f'tau="{random.uniform(1, 1.6):.1f}"/>'
        )
    for vehicle_class in ("truck", "bus", "bicycle", "motorcycle"):
        types += f'<vType id="{vehicle_class}" vClass="{vehicle_class}" probability="0.1"/>'
    return types
