"""Who follows whom: the columns `platoon_id` and `platoon_position` of the episode table.

A pair is one follower behind one leader, in one or more episodes. A pair is behind another if its
leader is that one's follower at the same time. Ids alone do not prove that, since ids and clocks
may start again, so the leader's speed must also agree. Each pair keeps its longest link each way.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import PLATOON, POSITION
from fhmm_core.data.rows.series import bounds
from fhmm_core.data.rows.table import Rows
from fhmm_core.support.arrays import Floats, Integers

_LEAST_OVERLAP_S = 1.0
_SAME_SPEED_MPS = 0.25  # the median difference between two records of one car
_SAMPLES = 15
_MOST_NAMESAKES = 200  # episodes of one leader's id; with more, the ids are roles and name nobody
_MOST_POSITION = 1_000_000


def describe_episodes(rows: Rows, source: int, name: str) -> pd.DataFrame:
    """What one table's ids say of each of its episodes."""
    firsts, _ = bounds(rows["start"])

    def texts(key: str) -> np.ndarray:
        if key not in rows or key not in rows.labels:
            return np.full(len(firsts), "", object)
        return np.take(np.array(rows.labels[key], object), rows[key][firsts])

    keys = "recording", "episode_id", "vehicle_id", "leader_id", PLATOON, POSITION
    episodes = pd.DataFrame({key: texts(key) for key in keys}).assign(source=source, name=name)
    # In a table of vehicles, an episode_id names a scene. A file for each pair shares its ids.
    episodes["scene"] = episodes.episode_id if rows.of_vehicles else ""
    episodes["scope"] = source if episodes.vehicle_id.nunique() > 1 else -1
    position = pd.to_numeric(episodes[POSITION], errors="coerce")
    usable = (position % 1 == 0) & position.between(0, _MOST_POSITION) & (episodes[PLATOON] != "")
    needed = (episodes[PLATOON] + episodes[POSITION] != "") & (episodes.leader_id == "")
    if faulty := int((needed & ~usable).sum()):
        rows.account.assumed.append(
            f"{faulty:,} episodes are in no platoon, since that needs both a {PLATOON} and a whole "
            f"number as the {POSITION}."
        )
    return episodes.assign(**{PLATOON: episodes[PLATOON].where(usable), POSITION: position[usable]})


def with_platoons(table: pd.DataFrame, described: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Add the two columns, unless no episode is in a platoon. Those that a table gives are kept."""
    episodes = pd.concat(described, ignore_index=True)
    sources = episodes.groupby([PLATOON, POSITION]).source.transform("nunique")
    reused = episodes[PLATOON].isin(episodes[PLATOON][sources > 1])
    ids = episodes[PLATOON].mask(reused, episodes.name + "-" + episodes[PLATOON]).astype(object)
    ids, positions = ids.to_numpy(copy=True), episodes[POSITION].to_numpy(float, copy=True)

    code = table.episode_id.cat.codes.to_numpy()
    named = episodes[(episodes.vehicle_id != "") & (episodes.leader_id != "")]
    for chain in _chains(named, table, code):
        for position, members in enumerate(chain, 1):
            ids[members] = f"platoon-{table.episode_id.cat.categories[chain[0][0]]}"
            positions[members] = position
    if np.isnan(positions).all():
        return table
    number, names = pd.factorize(ids)
    table[PLATOON] = pd.Categorical.from_codes(number[code], pd.Index(names, dtype=object))
    table[POSITION] = pd.array(positions, "Int32").take(code)
    return table


def _chains(named: pd.DataFrame, table: pd.DataFrame, code: Integers) -> Iterator[list[Integers]]:
    """The episodes of each pair in a chain, from the front. A ring starts at its first pair."""
    if not len(named):
        return
    pairs = named.groupby(["source", "recording", "episode_id", "vehicle_id", "leader_id"])
    named = named.assign(pair=pairs.ngroup(), episode=named.index)
    members = [each.to_numpy() for each in pairs.groups.values()]
    behind: dict[int, int] = {}
    led: set[int] = set()
    for front, rear in _links(named, table, code):
        if front not in behind and rear not in led:
            behind[front] = rear
            led.add(rear)
    for pair in sorted(behind, key=lambda pair: (pair in led, members[pair][0])):
        chain = [pair]
        while chain[-1] in behind:
            chain.append(behind.pop(chain[-1]))
        if len(chain) > 1:
            yield [members[each] for each in dict.fromkeys(chain)]


def _links(named: pd.DataFrame, table: pd.DataFrame, code: Integers) -> list[tuple[int, int]]:
    """Each pair and one that is behind it, from the longest time together to the shortest."""
    edges = np.flatnonzero(np.diff(code, prepend=-1, append=-1))
    time_s, speed_mps = table.time_s.to_numpy(), table.speed_mps.to_numpy()
    within = ["scope", "recording", "scene"]
    crowd = named.groupby([*within, "vehicle_id"]).pair.transform("size")
    named = named[[*within, "vehicle_id", "leader_id", "pair", "episode"]]
    links = named[crowd <= _MOST_NAMESAKES].merge(
        named, left_on=[*within, "vehicle_id"], right_on=[*within, "leader_id"]
    )
    both = links[["episode_x", "episode_y"]].to_numpy().T
    start_s, end_s = time_s[edges[both]].max(axis=0), time_s[edges[both + 1] - 1].min(axis=0)
    met = (end_s - start_s >= _LEAST_OVERLAP_S) & (links.pair_x != links.pair_y).to_numpy()
    links, times_s = links[met], np.linspace(start_s[met], end_s[met], _SAMPLES).T

    def sampled(values: Floats, episodes: pd.Series) -> Floats:
        spans = (slice(edges[each], edges[each + 1]) for each in episodes)
        found = [np.interp(t, time_s[s], values[s]) for t, s in zip(times_s, spans, strict=True)]
        return np.reshape(found, times_s.shape)

    leader_mps = sampled(speed_mps, links.episode_y)
    leader_mps -= sampled(table.relative_speed_mps.to_numpy(), links.episode_y)
    differences_mps = np.abs(sampled(speed_mps, links.episode_x) - leader_mps)
    links = links.assign(together_s=(end_s - start_s)[met])
    links = links[np.median(differences_mps, axis=1) < _SAME_SPEED_MPS]
    together_s = links.groupby(["pair_x", "pair_y"]).together_s.sum()
    return list(together_s.sort_values(ascending=False, kind="stable").index)
