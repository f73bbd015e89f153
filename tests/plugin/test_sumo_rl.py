"""The real sumo-rl. It reads its back end at import, so each test is a process."""

import os
import re
import subprocess
import sys
from pathlib import Path

from sumo_plugin.connection.process import sumo_environment

PETTINGZOO = """
from importlib.resources import files
import fhmm_idm, sumo_rl
from libsumo._libsumo import vehicle_getSpeedMode as mode_in_force
folder = files("sumo_rl") / "nets/single-intersection"
environment = sumo_rl.parallel_env(
    net_file=str(folder / "single-intersection.net.xml"),
    route_file=str(folder / "single-intersection.rou.xml"),
    additional_sumo_cmd="--no-step-log",
)

def episode(seed):
    environment.reset(seed=seed)
    for _ in range(8):
        environment.step({"t": 0})
    sumo = environment.unwrapped.env.sumo
    modes = set(map(mode_in_force, sumo.vehicle.getIDList()))
    return modes, [drivers.regime(name) for name in sumo.vehicle.getIDList()]

drivers = fhmm_idm.attach(environment)
first, second, third = episode(1), episode(2), episode(1)
assert first == third != second and all(first[1] + second[1]) and 31 not in second[0], second
drivers.detach()
modes, regimes = episode(1)
assert modes == {31} and not any(regimes)
environment.close()
"""


def output(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout, done.stderr


def test_the_example_has_drivers_in_every_episode():
    printed, said = output(
        Path(__file__).parents[2] / "examples/train_signal.py", "2", **os.environ
    )
    assert [int(cars) > 50 for cars in re.findall(r"(\d+) drivers", printed)] == [True, True]
    assert "mingap" not in said


def test_a_wrapped_environment_on_libsumo_keeps_its_drivers_until_detached():
    output("-c", PETTINGZOO, **sumo_environment(), LIBSUMO_AS_TRACI="1")
