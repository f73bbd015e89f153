"""Generate the service's Python stubs from its contract.

usage: generate_stubs.py [FOLDER]
"""

import sys
import sysconfig
import tempfile
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).parent.parent
CONTRACT = "fhmm_idm/v1/regime_service.proto"


def generate(folder: Path) -> None:
    plugins = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as scratch:
        options = [f"--{kind}_out={scratch}" for kind in ("python", "grpc_python")]
        for kind in ("mypy", "mypy_grpc"):
            options += [f"--plugin={plugins}/protoc-gen-{kind}", f"--{kind}_out=quiet:{scratch}"]
        if protoc.main(["protoc", f"-I{ROOT / 'proto'}", *options, CONTRACT]):
            sys.exit(1)
        # The descriptor keeps the contract's own path, so users' stubs can load beside ours.
        for path in Path(scratch, CONTRACT).parent.iterdir():
            text = path.read_text("utf-8").replace("from fhmm_idm.v1 ", "from fhmm_service.v1 ")
            text = text.replace("fhmm_idm.v1.regime_service_", "fhmm_service.v1.regime_service_")
            (folder / path.name).write_text(text, "utf-8")


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "service/fhmm_service/v1")
