"""Plain roads for SUMO, made on the spot."""

import subprocess
from pathlib import Path

from sumo_plugin.connection.binaries import explain_failure, sumo_binary, sumo_environment


def write_scenario(folder: Path, nodes: str, edges: str, routes: str, *options: str) -> Path:
    """A configuration with steps of 0.2 s, from XML elements. The `options` go to netconvert."""
    folder.mkdir(parents=True, exist_ok=True)
    for tag, content in (("nodes", nodes), ("edges", edges), ("routes", routes)):
        (folder / f"{tag}.xml").write_text(f"<{tag}>{content}</{tag}>")
    files = ("-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml")
    command = [str(sumo_binary("netconvert")), *files, "--no-turnarounds", *options]
    result = subprocess.run(
        command, cwd=folder, capture_output=True, env=sumo_environment(), check=False
    )
    if result.returncode:
        raise explain_failure(result.stderr.decode(errors="replace"), result.returncode)
    (path := folder / "road.sumocfg").write_text(
        '<configuration><net-file value="net.xml"/><route-files value="routes.xml"/>'
        '<step-length value="0.2"/><collision.mingap-factor value="0"/></configuration>'
    )
    return path
