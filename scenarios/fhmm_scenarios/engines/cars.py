"""The cars of a run, in order: a standing one, the one that the manoeuvre moves, and the driven
ones from front to back, which are the user's leader if there is one, and the followers."""

CAR_LENGTH_M, CAR_WIDTH_M, LANE_WIDTH_M = 4.3, 1.9, 3.5

NOBODY, STANDING, OTHER, FIRST_DRIVEN = -1, 0, 1, 2
