import json
from pathlib import Path

from public_interface import public_interface

RELEASED = Path(__file__).parents[1] / "stored" / "public-interface.json"


def test_nothing_that_was_released_is_lost():
    assert set(json.loads(RELEASED.read_text())) - public_interface() == set()


def test_no_released_function_needs_a_new_argument():
    released = set(json.loads(RELEASED.read_text()))
    needed = {entry for entry in public_interface() - released if entry.endswith(")")}
    assert {e for e in needed if e[-2] != "=" and e.partition("(")[0] in released} == set()
