"""Turning coordinates into positions that grow in the direction of travel."""

import numpy as np

from fhmm_core.data.rows.table import Rows

_STRIDE_ROWS = 10  # long enough for a move to outgrow the noise
_STRAIGHT = 0.99  # the mean cosine between the moves and the road


def lay_along_the_road(rows: Rows) -> None:
    """Project x and y onto each recording's main direction, if its road is straight."""
    if "y" not in rows or "position" not in rows:
        return
    road, points = rows.groups("recording", "episode_id"), rows["position"] + 1j * rows["y"]
    moves = np.nan_to_num(points[_STRIDE_ROWS:] - points[:-_STRIDE_ROWS])
    moves[rows["track"][_STRIDE_ROWS:] != rows["track"][:-_STRIDE_ROWS]] = 0
    if moves.any():
        axes = np.zeros(road.max() + 1, complex)
        np.add.at(axes, road[_STRIDE_ROWS:], moves**2)  # squared, both directions agree
        turn = np.exp(-0.5j * np.angle(axes))[road]
        along = np.abs((moves * turn[_STRIDE_ROWS:]).real).sum() / np.abs(moves).sum()
        if along < _STRAIGHT and not ("speed" in rows and ("gap" in rows or "spacing" in rows)):
            raise rows.error(
                f"{rows.header('position')} and {rows.header('y')} describe a road with bends; "
                "give the distance along it with --column position=HEADER."
            )
        if along < _STRAIGHT:
            rows.discard("position", "leader_position")
        elif np.abs(turn.imag).max() > 0.02:
            rows["position"] = (points * turn).real
            if "leader_y" in rows:
                rows["leader_position"] = (
                    (rows["leader_position"] + 1j * rows["leader_y"]) * turn
                ).real
            rows.account.notes.append("x and y were turned into positions along the road.")
    rows.discard("y", "leader_y")


def face_forwards(rows: Rows) -> None:
    """Turn round the tracks whose position falls, as in one of a road's two directions."""
    if "position" not in rows or not len(rows):
        return
    steps = np.nan_to_num(np.sign(np.diff(rows["position"], prepend=np.nan)))
    steps[rows.changes("track")] = 0
    if steps.min() == 0:
        return
    votes, count = np.bincount(rows["track"], steps), np.bincount(rows["track"])
    backwards = (votes < 0)[rows["track"]]
    lane = rows.groups("recording", "episode_id", "lane")
    standing = (np.abs(votes) < 0.2 * count)[rows["track"]]
    backwards[standing] = (np.bincount(lane, steps) < 0)[lane[standing]]
    if not backwards.any():
        return
    rows["backwards"] = backwards.astype(np.int8)
    turned = ["position", "leader_position"]
    if "speed" in rows and np.nansum(rows["speed"][backwards]) < 0:
        turned += ["speed", "leader_speed", "relative_speed", "acceleration"]
    for name in turned:
        if name in rows:
            rows[name] = np.where(backwards, -rows[name], rows[name])
    rows.account.notes.append("Vehicles whose position falls were read as driving the other way.")
