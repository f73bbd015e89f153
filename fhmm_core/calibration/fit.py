"""Calibration, from data to a saved model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fhmm_core.calibration.assembly import assemble_model
from fhmm_core.calibration.chain import Chain, Settings
from fhmm_core.calibration.checkpoint import (
    checkpoint_path,
    checkpoint_preset,
    restore_checkpoint,
    save_checkpoint,
)
from fhmm_core.calibration.closed_loop.search import MAX_ROUNDS, tune
from fhmm_core.calibration.initialisation import prepare
from fhmm_core.calibration.leader_fit import fit_leader_model
from fhmm_core.calibration.running import run_chains, run_chains_on
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import Data, input_files, load_with_table
from fhmm_core.diagnostics.findings import findings
from fhmm_core.model.file import save_model
from fhmm_core.model.parameters import LEAST_DRAWS
from fhmm_core.model.presets import DEFAULT_PRESET, PRESETS, find_preset, load_priors
from fhmm_core.model.priors import Priors
from fhmm_core.model.records import Model
from fhmm_core.rollout.leader_paths import bundled_leader_model
from fhmm_core.support.errors import InputError, Progress, require_whole, silent, warn
from fhmm_core.support.files import StrPath, claimed, require_writable
from fhmm_core.support.workers import worker_count

_MOVING_MPS = 0.5  # a standing car's speedometer or GPS stays under this


def calibrate(
    data: Data,
    output: StrPath | None = None,
    *,
    preset: str | None = None,
    regimes: int = 5,
    scenarios: int = 5,
    chains: int = 4,
    burn_in: int = 500,
    draws: int = 1000,
    tuning_rounds: int | None = None,
    seed: int = 0,
    priors: StrPath | Mapping[str, Any] | None = None,
    step_s: float = 0.2,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Model:
    """Fit the model to recordings by Gibbs sampling, and then tune it in closed loop.

    Ctrl-C returns the draws so far, if there are any. Anything that you should know before trusting
    the fit is raised as an `FhmmWarning`.

    Args:
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
        output: The model file to write. A checkpoint beside it lets `resume` continue a fit that
            was stopped.
        preset: `"trajectory"`, `"persistent"`, `"drive"`, `"paper"` or `"paper-fixed"`. The default
            is the first, or on `resume` that of the checkpoint.
        regimes: The number of ways of driving, from 1 to 10. The first two presets leave those
            empty that the data do not need.
        scenarios: The number of kinds of traffic situation, from 1 to 10.
        chains: The number of independent chains.
        burn_in: The sweeps to discard in each chain.
        draws: The sweeps to keep in each chain.
        tuning_rounds: By default 20 for `trajectory`, 30 for `persistent`, 60 for `drive`, and none
            for the paper's presets.
        seed: The same seed gives the same model, for any `workers` and on a cluster.
        priors: A TOML file or a nested mapping that overrides the preset's priors.
        step_s: The model's time step in seconds, from 0.04 to 1.
        resume: Continue from the checkpoint beside `output`.
        workers: How many cores to use; by default all.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        progress: A function that is told the stage, the steps done and their total.

    Returns:
        The fitted `Model`.
    """
    checkpoint = None
    if output is not None:
        inputs = [*input_files(data), *([] if isinstance(priors, Mapping | None) else [priors])]
        require_writable(Path(output), inputs)
        checkpoint = checkpoint_path(Path(output))
    elif resume:
        raise InputError("To resume, give the output file of the fit that was stopped.")
    if preset is None:
        preset = DEFAULT_PRESET
        if resume and checkpoint and checkpoint.exists():
            preset = checkpoint_preset(checkpoint)
    settings = Settings(
        preset, load_priors(preset, priors), regimes, scenarios, chains, burn_in, draws, seed
    )
    if tuning_rounds is None:
        tuning_rounds = PRESETS[preset].tuning_rounds
    require_whole("tuning rounds", tuning_rounds, 0, MAX_ROUNDS)
    threads = worker_count(workers)
    with claimed(output):
        episodes, table = load_with_table(data, step_s)
        if episodes.speed_mps.max() < _MOVING_MPS:
            raise InputError(
                f"No car moves: the highest speed is {episodes.speed_mps.max():.2g} m/s, so "
                "there is no driving to learn. Check the speed's column and its unit."
            )
        problem = prepare(episodes, regimes, scenarios, preset, settings.priors)
        leader = fit_leader_model(table, bundled_leader_model())

        running = [Chain(problem, settings, number) for number in range(chains)]
        if checkpoint:
            _take_up(checkpoint, running, resume)

        def save_chains() -> None:
            if checkpoint:
                save_checkpoint(checkpoint, running)

        if scheduler is None:
            finished = run_chains(running, threads, progress, save_chains)
        else:
            finished = run_chains_on(scheduler, running, progress, save_chains)
        save_chains()
        if min(chain.draws for chain in running) < LEAST_DRAWS:
            raise KeyboardInterrupt
        model = replace(assemble_model(running), leader=leader)
        if finished and tuning_rounds:
            try:
                model = tune(model, problem.data, tuning_rounds, threads, progress)
            except KeyboardInterrupt:
                model, finished = replace(model, interrupted=True), False
        if output is not None:
            save_model(model, output)
        if checkpoint and finished:
            checkpoint.unlink()
    for finding in findings(model):
        warn(finding)
    return model


def fit_quietly(
    episodes: Episodes,
    preset: str,
    priors: Priors,
    size: tuple[int, int],
    seed: int,
    tuned: bool,
    workers: int,
) -> Model:
    """A short fit of (regimes, scenarios) by one chain, for comparisons. It gives no warnings."""
    settings = Settings(preset, priors, *size, chains=1, burn_in=200, draws=100, seed=seed)
    chain = Chain(prepare(episodes, *size, preset, priors), settings, 0)
    while chain.sweeps < chain.total_sweeps:
        chain.step()
    model = assemble_model([chain])
    rounds = find_preset(preset).tuning_rounds or PRESETS["drive"].tuning_rounds
    return tune(model, episodes, rounds, workers) if tuned else model


def _take_up(checkpoint: Path, chains: Sequence[Chain], resume: bool) -> None:
    if resume and checkpoint.exists():
        restore_checkpoint(checkpoint, chains)
    elif resume:
        warn(f"There is no checkpoint {checkpoint}, so the fit starts from the beginning.")
    elif checkpoint.exists():
        aside = checkpoint.replace(checkpoint.with_name(f"{checkpoint.name}.previous"))
        warn(
            f"An unfinished fit left {checkpoint}, which --resume would have continued. It is "
            f"now {aside}, and this fit starts from the beginning."
        )
