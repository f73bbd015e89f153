"""fhmm-idm replay"""

from pathlib import Path
from typing import Annotated

from typer import Option

from fhmm_idm.cli import arguments
from fhmm_idm.cli.terminal import say


def replay(
    model: arguments.ModelArgument,
    data: arguments.DataArgument,
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to write.")],
    runs: arguments.RunsOption = 40,
    seed: arguments.SeedOption = 0,
    reaction_time: arguments.ReactionTimeOption = 0.0,
    driver: Annotated[
        str, Option(help="model, or human, who also looks away and brakes as people do.")
    ] = "model",
) -> None:
    """Drive simulated followers behind recorded leaders, with the collision guard off."""
    from fhmm_core.data.loading import input_files, load_episodes
    from fhmm_core.model.file import load_model
    from fhmm_core.rollout.replay import replay_in_parts
    from fhmm_core.support.text_tables import require_csv_output, write_csv

    require_csv_output(output, [model, *input_files(data)])
    loaded = load_model(model)
    episodes = load_episodes(data, loaded.step_s)
    parts = replay_in_parts(loaded, episodes, runs, seed, reaction_time, driver)
    write_csv((part.round(6) for part in parts), output)
    say(f"Wrote {runs:,} runs of {len(episodes.ids):,} episodes to {output}.")
