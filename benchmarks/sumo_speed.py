"""The CPU time of a whole `simulate` over that of SUMO's own IDM, and its memory over an hour.

A shared machine's speed drifts by far more than most changes gain. So the commands that are
compared run together, and take turns of a fraction of a second while the others are suspended.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import psutil

from roads import write_grid, write_ring
from sumo_plugin.connection.process import BACKENDS, sumo_binary, sumo_environment
from sumo_plugin.control.modes import CONTROLS

PARTS = (*BACKENDS, "start-up", "trajectories", "memory")
_TURN_S, _LEAST_TURNS = 0.1, 40  # of the quickest command
_RELEASED = "12b3c79"
_ROOT = Path(__file__).parents[1]


class Command(NamedTuple):
    words: Sequence[object]
    source: Path = _ROOT  # of the product


class Running:
    """A command that is suspended but for its turns."""

    def __init__(self, command: Command) -> None:
        folders = (str(command.source / name) for name in ("", "scenarios", "service"))
        environment = sumo_environment() | {"PYTHONPATH": os.pathsep.join(folders)}
        self.words, self.log = list(map(str, command.words)), tempfile.TemporaryFile()  # noqa: SIM115
        self.root = psutil.Popen(self.words, env=environment, stdout=self.log, stderr=self.log)
        self.root.suspend()
        self.processes, self.cpu_s = [self.root], 0.0

    def take_turn(self, turn_s: float) -> None:
        for process in self.processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()
        time.sleep(turn_s)
        ended, status, usage = os.wait4(self.root.pid, os.WNOHANG)
        if ended:  # its usage includes that of the processes that it waited for
            self.log.seek(0)
            if status:
                sys.exit(f"{' '.join(self.words)} failed:\n{self.log.read().decode()}")
            self.processes, self.cpu_s = [], usage.ru_utime + usage.ru_stime
            return
        self.processes = [self.root, *self.root.children(recursive=True)]
        for process in self.processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()


def in_turns(commands: Mapping[str, Command], expected_s: Mapping[str, float]) -> dict[str, float]:
    """Each one's CPU time. Turns are as long as lets all end together."""
    turns = max(min(expected_s.values()) / _TURN_S, _LEAST_TURNS)
    running = {name: Running(command) for name, command in commands.items()}
    try:
        while going := [name for name, each in running.items() if each.processes]:
            for name in going:
                running[name].take_turn(expected_s[name] / turns)
    finally:
        for process in (process for each in running.values() for process in each.processes):
            with suppress(psutil.NoSuchProcess):
                process.kill()
    return {name: each.cpu_s for name, each in running.items()}


@dataclass
class Bench:
    folder: Path
    rounds: int
    earlier: dict[str, Path] = field(default_factory=dict)  # the sources of other revisions

    def compare(self, label: str, commands: Mapping[str, Command]) -> None:
        """Print each round's CPU times over that of the first command."""
        expected_s, rounds = {name: 3.0 + 4.0 * ("model" in name) for name in commands}, []
        for _ in range(self.rounds):
            rounds.append(expected_s := in_turns(commands, expected_s))
        peer, *others = commands
        print(f"{label}, over {peer} ({expected_s[peer]:.1f} s)")
        for name in others:
            ratios = " ".join(f"{times_s[name] / times_s[peer]:.2f}" for times_s in rounds)
            print(f"  {name:24}{ratios}", flush=True)

    def simulate(self, road: object, *options: object, source: Path = _ROOT) -> Command:
        output = tempfile.mkdtemp(dir=self.folder)
        ours = sys.executable, "-P", "-m", "fhmm_idm", "simulate", "default", road, "-o", output
        return Command((*ours, *options), source)

    def against_idm(self, road: Path, backend: str, *sumo_options: object) -> None:
        idm = sumo_binary(), "-c", road, "--default.carfollowmodel", "IDM", "--no-step-log"
        commands = {"SUMO's IDM": Command((*idm, *sumo_options))}
        options = "--trajectories", "none", "--backend", backend, "--control"
        for control in CONTROLS if backend == "libsumo" else ["model"]:
            for revision, source in {"": _ROOT, **self.earlier}.items():
                commands[f"control {control} {revision}"] = self.simulate(
                    road, *options, control, "--", *sumo_options, source=source
                )
        self.compare(f"{backend}, {road.parent.name} {' '.join(map(str, sumo_options))}", commands)

    def start_up(self) -> None:
        options = "ring", "--trajectories", "none", "--", "--end", 1
        sources = self.earlier | {"this version": _ROOT}
        commands = {name: self.simulate(*options, source=each) for name, each in sources.items()}
        self.compare("start-up", commands)

    def trajectories(self, road: Path | str, *sumo_options: object) -> None:
        commands = {
            kind: self.simulate(road, "--trajectories", kind, "--", *sumo_options)
            for kind in ("none", "csv", "parquet")
        }
        name = road if isinstance(road, str) else road.parent.name
        self.compare(f"trajectories, {name} {' '.join(map(str, sumo_options))}", commands)

    def memory(self, road: Path) -> None:
        for control in CONTROLS:
            options = "--control", control, "--record-every", 60, "--", "--end", 3600
            held = list(megabytes_over_time(self.simulate(road, *options, "--step-length", 1)))
            tenths = (f"{held[len(held) * tenth // 10]:.0f}" for tenth in range(1, 10))
            print(f"MB by tenths of an hour, control {control}:", *tenths, flush=True)


def megabytes_over_time(command: Command) -> Iterator[float]:
    """What all the command's processes hold, once a second."""
    running = Running(command)
    while running.processes:
        with suppress(psutil.NoSuchProcess):
            yield sum(process.memory_info().rss for process in running.processes) / 2**20
        running.take_turn(1.0)


def source_of(revision: str, folder: Path) -> Path:
    with subprocess.Popen(["git", "archive", revision], cwd=_ROOT, stdout=subprocess.PIPE) as git:
        tarfile.open(fileobj=git.stdout, mode="r|").extractall(folder, filter="data")  # noqa: SIM115
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=PARTS, help=f"{', '.join(PARTS)}, or a town's .sumocfg file"
    )
    parser.add_argument(
        "--against", nargs="*", default=[_RELEASED], help="other revisions or checkouts to time"
    )
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--steps", nargs="+", default=[0.2, 1], help="a town's step lengths in s")
    parser.add_argument("--end", help="a town's end in s; by default its own")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(folder := Path(name), given.rounds)
        for each in given.against:
            is_checkout = Path(each).is_dir()
            source = Path(each).resolve() if is_checkout else source_of(each, folder / each)
            bench.earlier[source.name] = source
        for source in (_ROOT, *bench.earlier.values()):  # these runs compile
            for options in (("--backend", "traci"), ("--control", "sumo")):
                command = bench.simulate("junction", *options, "--", "--end", 60, source=source)
                in_turns({"": command}, {"": 1.0})
        roads = write_grid(folder / "grid", 1000), write_ring(folder / "ring", 1000, 20, lanes=2)
        for part in given.parts:
            if part in BACKENDS:
                for road in roads:
                    bench.against_idm(road, part, "--end", 600)
            elif part == "start-up":
                bench.start_up()
            elif part == "trajectories":
                for scenario in ("ring", "motorway", "junction"):
                    bench.trajectories(scenario)
                for road in roads:
                    bench.trajectories(road, "--end", 120)
            elif part == "memory":
                bench.memory(write_ring(folder / "large", 10_000, 20, lanes=2))
            else:
                town = Path(part)
                copy = Path(shutil.copytree(town.parent, folder / "towns" / town.parent.name))
                for step_s in given.steps:
                    end = ("--end", given.end) if given.end else ()
                    bench.against_idm(copy / town.name, "libsumo", "--step-length", step_s, *end)


if __name__ == "__main__":
    main()
