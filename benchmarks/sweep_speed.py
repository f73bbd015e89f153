"""One whole Gibbs sweep, against dynamax's path sampler and the filter's matrix product alone."""

from common import cpu_seconds, recordings, sweeper  # isort: skip

import jax
import numpy as np
from dynamax.hidden_markov_model import hmm_posterior_sample

from fhmm_core.data.loading import load_episodes

STATES = 25


def main() -> None:
    episodes = load_episodes(recordings("i80-train.csv"), 0.2)
    random = np.random.default_rng(0)
    transition = random.dirichlet(np.ones(STATES), STATES)

    # dynamax gets its best case: equal lengths with no padding, float32, and compiled beforehand.
    count = len(episodes.ids)
    log_likelihoods = random.normal(size=(count, episodes.rows // count, STATES))
    sample = jax.jit(jax.vmap(hmm_posterior_sample, (0, None, None, 0)))
    keys = jax.random.split(jax.random.key(0), count)
    arguments = keys, *map(jax.numpy.asarray, (transition[0], transition, log_likelihoods))
    rows, product = random.random((2, episodes.rows, STATES))

    seconds = cpu_seconds(
        {
            "dynamax path sampler": lambda: jax.block_until_ready(sample(*arguments)),
            "paper sweep": sweeper(episodes, "paper", warm_up=200),
            "drive sweep": sweeper(episodes, "drive", warm_up=200),
            "matrix product": lambda: np.matmul(rows, transition, out=product),
        },
        rounds=60,
        calls=5,
    )
    print(f"{episodes.rows:,} rows, {STATES} states, one core")
    for name, value in seconds.items():
        peer, limit = value / seconds["dynamax path sampler"], value / seconds["matrix product"]
        print(f"{name:22}{value * 1e3:7.2f} ms{peer:7.2f} x dynamax{limit:7.1f} x the product")


if __name__ == "__main__":
    main()
