"""The real SUMO, on small roads."""

import subprocess
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd
import pytest

import fhmm_idm
from sumo_plugin.connection.process import running_sumo, sumo_binary

STRAIGHT = (
    '<node id="a" x="0" y="0"/><node id="b" x="{}" y="0" {}/><node id="c" x="{}" y="0"/>',
    '<edge id="in" from="a" to="b" speed="30"/><edge id="out" from="b" to="c" speed="30"/>',
)


@pytest.fixture
def road(tmp_path):
    """A configuration of the given routes, by default on 3 km of one lane.

    The route `r` runs along it. With `node`, its middle is that kind of junction.
    """

    def write(routes, additional="", *, edges=STRAIGHT[1], node=None, length_m=3000, netconvert=()):
        kind = f'type="{node}"' if node else ""
        contents = {
            "nodes": STRAIGHT[0].format(length_m / 2, kind, length_m),
            "edges": edges,
            "routes": f'<route id="r" edges="in out"/>{routes}',
            "additional": additional,
        }
        for tag, content in contents.items():
            (tmp_path / f"{tag}.xml").write_text(f"<{tag}>{content}</{tag}>", "utf-8")
        command = [sumo_binary("netconvert"), "-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml"]
        subprocess.run([*command, *netconvert], cwd=tmp_path, check=True, capture_output=True)
        (path := tmp_path / "road.sumocfg").write_text(
            '<configuration><net-file value="net.xml"/><route-files value="routes.xml"/>'
            '<additional-files value="additional.xml"/><step-length value="0.2"/></configuration>'
        )
        return path

    return write


@pytest.fixture(params=["libsumo", "traci"])
def start(request):
    """Start SUMO on each back end, as a user's script would."""

    def running(configuration, *options):
        arguments = ["-c", configuration, "--no-warnings", "--no-step-log", *options]
        if "--collision.mingap-factor" not in options:
            arguments += ["--collision.mingap-factor", 0]
        return running_sumo(list(map(str, arguments)), request.param)

    return running


@pytest.fixture
def signal(road):
    """A configuration with a signal in the middle of a town street."""

    def write(routes, lanes=1, limit_mps=13.89, red_s=47, green_s=40, yellow_s=3, length_m=800):
        street = f'speed="{limit_mps}" numLanes="{lanes}"'
        edges = f'<edge id="in" from="a" to="b" {street}/><edge id="out" from="b" to="c" {street}/>'
        phases = zip((red_s, green_s, yellow_s), "rGy", strict=True)
        program = "".join(f'<phase duration="{s}" state="{light * lanes}"/>' for s, light in phases)
        program = f'<tlLogic id="b" programID="own" type="static">{program}</tlLogic>'
        return road(routes, program, edges=edges, node="traffic_light", length_m=length_m)

    return write


class Run(NamedTuple):
    statistics: dict  # SUMO's own, by element and attribute
    summary: dict
    table: pd.DataFrame


@pytest.fixture
def run(tmp_path):
    """Run a configuration in this process: with the model, `Krauss` or `IDM`."""

    def running(configuration, *options, drivers="default", end_s=600, **settings):
        arguments = ["-c", configuration, "--no-warnings", "--no-step-log", *options]
        arguments += ["--collision.mingap-factor", 0, "--statistic-output", tmp_path / "run.xml"]
        arguments += ["--tripinfo-output", tmp_path / "trips.xml"]
        if sumos := drivers in ("Krauss", "IDM"):
            arguments += ["--default.carfollowmodel", drivers]
        rows = []
        with running_sumo(list(map(str, arguments)), "libsumo") as sumo:
            attached = None if sumos else fhmm_idm.attach(sumo, drivers, **settings)
            while (time_s := sumo.simulation.getTime()) < end_s:
                sumo.simulationStep()
                rows += [(time_s, n, sumo.vehicle.getSpeed(n)) for n in sumo.vehicle.getIDList()]
        root = ElementTree.parse(tmp_path / "run.xml").getroot()
        statistics = {e.tag: {k: float(v) for k, v in e.attrib.items()} for e in root}
        table = pd.DataFrame(rows, columns=["time_s", "vehicle_id", "speed_mps"])
        return Run(statistics, attached.summary if attached else {}, table)

    return running
