"""Stepping chains on a Dask cluster, in stretches, so that a lost worker costs little."""

from collections.abc import Callable, Sequence
from functools import partial

from fhmm_core.calibration.chain import Chain, Position
from fhmm_core.calibration.problem import Problem
from fhmm_core.calibration.settings import Settings
from fhmm_core.calibration.start import START_SWEEPS
from fhmm_core.support.progress import Progress
from fhmm_core.support.workers import cluster

_SWEEPS_A_STRETCH = 250

Stretch = tuple[int, Position | None, int]  # the chain's number, its start, the sweep to end at


def run_chains_on(
    scheduler: str, chains: Sequence[Chain], progress: Progress, checkpoint: Callable[[], None]
) -> bool:
    """As `run_chains`, with the same draws."""
    total, work = chains[0].total_sweeps, partial(_advance, chains[0].settings)
    try:
        with cluster(scheduler) as pool:
            problem = pool.share(chains[0].problem)
            while (slowest := min(chain.sweeps for chain in chains)) < total:
                target = min(max(slowest, START_SWEEPS) + _SWEEPS_A_STRETCH, total)
                stretches: list[Stretch] = [
                    (number, chain.position(with_records=False) if chain.started else None, target)
                    for number, chain in enumerate(chains)
                ]
                for (number, *_), position in pool.each(work, problem, stretches):
                    chains[number].move_to(position)
                    progress("Sampling", sum(chain.sweeps for chain in chains), total * len(chains))
                checkpoint()
    except KeyboardInterrupt:
        return False
    return True


def _advance(settings: Settings, problem: Problem, stretch: Stretch) -> Position:
    number, start, target = stretch
    chain = Chain(problem, settings, number)
    if start:
        chain.move_to(start)
    while chain.sweeps < target:
        chain.step()
    return chain.position()
