"""Which of a sensor's targets is the leader.

A sample continues the track if its gap and relative speed do, whatever its id. Any other is held
as unconfirmed, while the track goes on. If further samples agree with it for 0.15 s, the track
starts again from the first of them. Of several targets at one time, the nearest comes first.

There is room for two candidates, so that a false target cannot keep a real one unconfirmed.
"""

from fhmm_core.inference.kinematics.estimator import Kinematics, is_jump, is_jump_between
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.track import (
    BRIDGED_S,
    MOST_HELD,
    SAME_TIME_S,
    Candidate,
    Sample,
    Status,
    Track,
)
from fhmm_core.support.compiled import inlined, kernel, pasted

_CONFIRMING_S = 0.15
_LONGEST_WAIT_S = 0.31  # a slower feed's new leader is trusted at once, as waiting would cost more
_UNSEEN_S = 0.45  # a candidate outlives this long without a sample, or one interval of a slow feed
_NEARER_M = 1.0
_NONE = -1


@kernel
def associate(track: Track, sample: Sample, stated: StatedNoise, confirms: bool) -> Status:
    """Say whose a usable sample is. Nothing but the track's candidates change.

    After `UNCONFIRMED` or `NEW_LEADER`, `chosen_candidate` holds that target's samples so far.
    """
    time_s, interval_s = sample.time_s, abs(track.heard_s - track.heard_before_s)
    known = track.kinematics
    for each in track.label_kinematics:  # a released model's leaders change where they did
        known = each
    continues = _continues_track(track, known, sample, stated, confirms)
    is_later = time_s >= track.heard_s + SAME_TIME_S
    if continues and is_later and not (track.candidates[0].count or track.candidates[1].count):
        return Status.OK

    for candidate in track.candidates:
        if abs(time_s - _last(candidate).time_s) > max(_UNSEEN_S, min(1.1 * interval_s, BRIDGED_S)):
            candidate.count = 0
    match = _matching_candidate(track, known, sample, stated)
    if continues and match != _NONE:  # it could be of either, so the closer relative speed decides
        closing_mps, held = sample.row.relative_speed_mps, _last(track.candidates[match]).row
        to_track_mps = abs(closing_mps - track.sample.relative_speed_mps)
        continues = not abs(closing_mps - held.relative_speed_mps) < to_track_mps

    if not is_later:  # a row of this time has been used
        if continues and sample.leader == track.leader:
            return Status.LATE
        if continues or (track.heard_s == track.sample_s and sample.row.gap_m > track.sample.gap_m):
            return Status.NOT_NEAREST
    if continues:
        for candidate in track.candidates:  # only a nearer one can still take the leader's place
            if _last(candidate).row.gap_m > sample.row.gap_m - _NEARER_M:
                candidate.count = 0
        return Status.OK

    silence_s = time_s - track.heard_s
    if not confirms or silence_s > BRIDGED_S or min(silence_s, interval_s) > _LONGEST_WAIT_S:
        for candidate in track.candidates:
            candidate.count = 0
        return Status.NEW_LEADER
    return _hold(track, sample, match)


@pasted
def chosen_candidate(track: Track) -> Candidate:
    return track.candidates[int(track.chosen)]


@pasted
def holds_row_of(track: Track, time_s: float) -> bool:
    return _is_of_time(track.candidates[0], time_s) or _is_of_time(track.candidates[1], time_s)


@kernel
def _hold(track: Track, sample: Sample, match: int) -> Status:
    """Add the sample to the candidate that it matches, or else put it in the weaker one's place."""
    time_s, track.chosen = sample.time_s, _weaker(track, sample.time_s) if match == _NONE else match
    candidate = chosen_candidate(track)
    if match == _NONE:
        if _is_of_time(candidate, time_s) and _last(candidate).row.gap_m <= sample.row.gap_m:
            return Status.NOT_NEAREST
        candidate.count = 0
    elif time_s < _last(candidate).time_s + SAME_TIME_S:
        is_another = _is_of_time(candidate, time_s) and sample.leader != _last(candidate).leader
        return Status.NOT_NEAREST if is_another else Status.LATE
    else:
        first_s = candidate.samples[0].time_s
        enough = candidate.count > 1 or track.heard_s <= first_s  # not two with the leader between
        if candidate.count == MOST_HELD or (enough and time_s - first_s >= _CONFIRMING_S):
            return Status.NEW_LEADER
    candidate.samples[int(candidate.count)] = sample
    candidate.count += 1
    return Status.UNCONFIRMED


@kernel
def _matching_candidate(
    track: Track, known: Kinematics, sample: Sample, stated: StatedNoise
) -> int:
    for number in range(len(track.candidates)):
        last = _last(track.candidates[number])
        if track.candidates[number].count and not is_jump_between(
            known, last.row, sample.row, sample.time_s - last.time_s, stated
        ):
            return number
    return _NONE


@pasted
def _weaker(track: Track, time_s: float) -> int:
    """It has fewer samples. Of two alike, it was not seen just now, or else is further away."""
    first, second = track.candidates[0], track.candidates[1]
    return int(
        (second.count, _is_of_time(second, time_s), -_last(second).row.gap_m)
        < (first.count, _is_of_time(first, time_s), -_last(first).row.gap_m)
    )


@pasted
def _continues_track(
    track: Track, known: Kinematics, sample: Sample, stated: StatedNoise, confirms: bool
) -> bool:
    """Ids decide if they are trusted, or after a silence in which the readings may have changed."""
    if not track.rows:
        return False
    ids_decide = not confirms or sample.time_s - track.sample_s > BRIDGED_S
    if ids_decide and sample.leader and track.leader:
        return sample.leader == track.leader
    return not is_jump(known, sample.time_s, sample.row, stated)


@inlined
def _last(candidate: Candidate) -> Sample:
    return candidate.samples[max(int(candidate.count) - 1, 0)]


@inlined
def _is_of_time(candidate: Candidate, time_s: float) -> bool:
    return bool(candidate.count > 0 and abs(_last(candidate).time_s - time_s) < SAME_TIME_S)
