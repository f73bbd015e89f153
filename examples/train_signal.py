"""Learn to switch a signal among the model's drivers, with sumo-rl's own Q-learning.

usage: train_signal.py [EPISODES]

It needs `pip install sumo-rl`, and uses a junction that comes with that package.
"""

import os
import sys
from collections.abc import Iterable
from importlib.resources import files

import sumo

import fhmm_idm

EPISODE_S = 300


def as_state(observation: Iterable[float]) -> tuple[int, ...]:
    """The phase, and each lane's density and queue in tenths."""
    return tuple(int(10 * value) for value in observation)


def main() -> None:
    os.environ["SUMO_HOME"] = sumo.SUMO_HOME  # sumo-rl cannot be imported without it
    from sumo_rl import SumoEnvironment
    from sumo_rl.agents import QLAgent

    junction = files("sumo_rl") / "nets/single-intersection"
    environment = SumoEnvironment(
        net_file=str(junction / "single-intersection.net.xml"),
        route_file=str(junction / "single-intersection.rou.xml"),
        num_seconds=EPISODE_S,
        additional_sumo_cmd="--no-step-log",
    )
    drivers = fhmm_idm.attach(environment, "default")  # once: it holds over every reset

    (signal,) = environment.ts_ids
    values: dict[tuple[int, ...], list[float]] = {}  # of each action in each state, as learned
    for episode in range(int(sys.argv[1]) if len(sys.argv) > 1 else 5):
        state = as_state(environment.reset(seed=episode)[signal])
        agent = QLAgent(state, environment.observation_space, environment.action_space)
        agent.q_table = values = agent.q_table | values
        cars_before, finished = drivers.summary["controlled_cars"], {"__all__": False}
        while not finished["__all__"]:
            seen, rewards, finished, _ = environment.step({signal: agent.act()})
            agent.learn(as_state(seen[signal]), rewards[signal])
        cars = drivers.summary["controlled_cars"] - cars_before
        print(f"Episode {episode + 1}: {cars} drivers, reward {agent.acc_reward:.1f}.")
    environment.close()


if __name__ == "__main__":
    main()
