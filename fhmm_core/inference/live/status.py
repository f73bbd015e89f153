"""What became of a sample."""

from enum import IntEnum


class Status(IntEnum):
    """The service's contract has the same names and numbers, and says what each means."""

    OK = 1
    NEW = 2
    NEW_LEADER = 3
    AFTER_DROPOUT = 4
    NO_LEADER = 5
    LATE = 6
    BAD_ID = 7
    BAD_TIME = 8
    BAD_SPEED = 9
    BAD_RELATIVE_SPEED = 10
    BAD_GAP = 11
    BAD_ACCELERATION = 12
    UNKNOWN_VEHICLE = 13
