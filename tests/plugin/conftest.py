"""The real SUMO, on small roads."""

import subprocess

import pytest

from sumo_plugin.connection.binaries import sumo_binary
from sumo_plugin.connection.process import running_sumo

STRAIGHT = (
    '<node id="a" x="0" y="0"/><node id="b" x="1500" y="0"/><node id="c" x="3000" y="0"/>',
    '<edge id="in" from="a" to="b" speed="30"/><edge id="out" from="b" to="c" speed="30"/>',
)


@pytest.fixture
def road(tmp_path):
    """A configuration of the given routes on 3 km of one lane. The route `r` runs along it."""

    def write(routes, additional=""):
        contents = {
            "nodes": STRAIGHT[0],
            "edges": STRAIGHT[1],
            "routes": f'<route id="r" edges="in out"/>{routes}',
            "additional": additional,
        }
        for tag, content in contents.items():
            (tmp_path / f"{tag}.xml").write_text(f"<{tag}>{content}</{tag}>", "utf-8")
        command = [sumo_binary("netconvert"), "-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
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
