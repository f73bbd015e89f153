"""The state of every chain in one file, from which a fit goes on as if it had never stopped.

It is a NumPy .npz archive with no pickled objects. `header` is JSON; the other arrays are named
`<chain>/reference`, `<chain>/parameters/<name>` and `<chain>/records/<name>`.
"""

import json
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fhmm_core.calibration.chain import Chain, Position
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.priors import Priors
from fhmm_core.support.errors import InputError, require_known_version
from fhmm_core.support.files import atomic_path

FORMAT_VERSION = 3  # earlier versions have fewer keys in their priors, and no `window`
MAX_BYTES = 10_000_000_000


def checkpoint_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.checkpoint")


def save_checkpoint(path: Path, chains: Sequence[Chain]) -> None:
    """A chain that is still searching for its start is left out: it repeats the search."""
    arrays: dict[str, Any] = {}
    positions = {}
    for number, chain in enumerate(chains):
        if chain.started:
            positions[number] = {"sweeps": chain.sweeps, "random": chain.random.bit_generator.state}
            arrays[f"{number}/reference"] = chain.reference
            arrays |= {f"{number}/parameters/{n}": v for n, v in chain.parameters._asdict().items()}
            arrays |= {f"{number}/records/{n}": v for n, v in chain.records.items()}
    if not positions:
        return
    header = {"format_version": FORMAT_VERSION, "fit": _identity(chains[0]), "chains": positions}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def restore_checkpoint(path: Path, chains: Sequence[Chain]) -> None:
    """Move fresh chains to where the checkpoint left them."""
    with _opened(path) as (header, arrays):
        _require_same_fit(path, header, chains[0])
        for number, position in header["chains"].items():
            _restore(path, chains[int(number)], position, arrays, f"{number}/")


def checkpoint_preset(path: Path) -> str:
    with _opened(path) as (header, _):
        return str(header["fit"]["preset"])


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Any]]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} holds over {MAX_BYTES:,} bytes; it is no checkpoint.")
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            require_known_version(path, header["format_version"], FORMAT_VERSION)
            yield header, arrays
    except InputError:
        raise
    except (zipfile.BadZipFile, OSError, EOFError, LookupError, TypeError, ValueError):
        raise InputError(
            f"{path} is damaged or is not a checkpoint; run without --resume to start afresh."
        ) from None


def _identity(chain: Chain) -> dict[str, Any]:
    """Gather all that decides the draws. Their number does not, so a fit can resume with more."""
    settings, episodes = chain.settings, chain.problem.data
    return {
        "preset": settings.preset,
        "regimes": settings.regimes,
        "scenarios": settings.scenarios,
        "chains": settings.chains,
        "burn-in": settings.burn_in,
        "seed": settings.seed,
        "step": episodes.step_s,
        "priors": settings.priors.model_dump(),
        "data": episodes.digest(),
    }


def _require_same_fit(path: Path, header: dict[str, Any], chain: Chain) -> None:
    fit = header["fit"] | {"priors": Priors.model_validate(header["fit"]["priors"]).model_dump()}
    for name, value in _identity(chain).items():
        if (before := fit[name]) != value:
            change = f"other {name}" if name in ("priors", "data") else f"{name} {before}"
            raise InputError(
                f"{path} belongs to a fit with {change}; repeat that fit's data and options, or "
                "run without --resume to start afresh."
            )


def _restore(path: Path, chain: Chain, position: dict[str, Any], arrays: Any, prefix: str) -> None:
    def within(folder: str) -> dict[str, Any]:
        return {n.removeprefix(folder): arrays[n] for n in arrays if n.startswith(folder)}

    parameters, records = Parameters(**within(f"{prefix}parameters/")), within(f"{prefix}records/")
    if records:
        records.setdefault("window", records["sigma"][:, :0])
    if (beyond := (sweeps := int(position["sweeps"])) - chain.total_sweeps) > 0:
        draws = chain.settings.draws + beyond
        raise InputError(f"{path} already holds {draws:,} draws; ask for at least as many.")
    reference = arrays[f"{prefix}reference"]
    chain.move_to(Position(sweeps, position["random"], reference, parameters, records))
