"""Writing the files that the tutorials start from."""

from pathlib import Path

import numpy as np
import pandas as pd

from fhmm_core.rollout.synthetic import followers_behind, simulated_episodes
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import atomic_path, make_folder
from fhmm_idm.tutorials.recordings import from_above, planted_model, through_a_sensor
from fhmm_scenarios.networks import find_configuration

_COUNTS = """edge,begin,end,count
from_north,0:05,0:15,104
from_east,0:05,0:15,97
from_south,0:05,0:15,109
from_west,0:05,0:15,101
"""


def _made_up_crashes(count: int = 300) -> pd.DataFrame:
    """A leader brakes to a stop. As in a crash database, the slow cases stand for more crashes."""
    random = np.random.default_rng(0)
    speed_kmh = random.uniform(15, 110, count)
    columns = {
        "weight": np.where(speed_kmh < 50, 3, 1),
        "speed_kmh": speed_kmh,
        "other_speed_kmh": speed_kmh * random.uniform(0.7, 1, count),
        "gap_m": 2 + speed_kmh / 3.6 * random.uniform(0.5, 2.5, count),
        "change_1_s": 0,
        "change_1_mps2": random.uniform(1.5, 8, count),
        "change_1_kmh": 0,
    }
    return pd.DataFrame({"name": [f"crash {n + 1}" for n in range(count)], **columns}).round(1)


def write_tutorial_files(folder: Path) -> list[str]:
    """Returns their names. A file that the user has changed is never replaced."""
    model, junction = planted_model(), find_configuration("junction")
    drone = from_above(simulated_episodes(model, 40, 100), model.step_s)
    time_s = np.arange(0, 60, model.step_s)
    leader_mps = np.interp(time_s, [40, 43.5], [16, 2]) + 0.6 * np.sin(0.4 * time_s)
    drive = followers_behind(model, leader_mps[:, None], seed=3).assign(episode_id="my-car")
    texts = {
        "drone.csv": drone.to_csv(index=False, lineterminator="\n"),
        "counts.csv": _COUNTS,
        "crashes.csv": _made_up_crashes().to_csv(index=False, lineterminator="\n"),
        "feed.csv": through_a_sensor(drive).to_csv(index=False, lineterminator="\n"),
    }
    sources = [junction.with_suffix(end) for end in (".sumocfg", ".net.xml", ".rou.xml")]
    sources += [
        *sorted(Path(__file__).parent.glob("*.xo??")),
        *map(Path(__file__).with_name, ("assistant.py", "short-cycle.add.xml")),
    ]
    for path in sources:
        texts[path.name] = path.read_text(encoding="utf-8")
    texts["short-cycle.sumocfg"] = texts[junction.name].replace(
        "    <end ", '    <additional-files value="short-cycle.add.xml"/>\n    <end '
    )

    for name, text in texts.items():
        if (path := folder / name).exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path} exists with other contents; choose another folder with -o.")
    make_folder(folder)
    for name, text in texts.items():
        with atomic_path(folder / name) as temporary:
            temporary.write_bytes(text.encode())
    return list(texts)
