"""The report on a SUMO run."""

from functools import partial

from fhmm_idm.report.corridor import Traffic
from fhmm_idm.report.drawing import traffic as drawing
from fhmm_idm.report.page import Card, Chapter, Picture, Section
from sumo_plugin.results import NOTABLE_OVERRIDDEN_SHARE, Simulation

_NOTABLE_OUTSIDE_SHARE = 0.5


def simulation_chapter(title: str, simulation: Simulation) -> Chapter:
    summary, traffic = simulation.summary, Traffic(simulation)
    subtitle = (
        "The model drove {controlled_cars:,} cars for {simulated_s:,g} s, at {mean_speed_mps:.1f} "
        "m/s on average."
    ).format(**summary)
    sections = [
        Section("Time and space", [
            Picture("simulated-time-space", "Each line is a driven car on the route that most "
                    "take. Waves of stop-and-go lean backwards.",
                    partial(drawing.simulated_time_space, traffic)),
        ]),
        Section("Fundamental diagram", [
            Picture("fundamental-diagram", f"Each dot is about {drawing.CELL_M:g} m of that route "
                    f"for {drawing.CELL_S:g} s. Only the model's cars count, so with others on the "
                    "road the true flow and density are higher.",
                    partial(drawing.fundamental_diagram, traffic)),
        ]),
        Section("Regime shares", [
            Picture("regime-shares", "Over the whole network.",
                    partial(drawing.regime_shares, traffic)),
        ]),
        Section("Overrides", [
            Picture("overrides", "How often something other than the learned model decided, of "
                    f"its {summary['controlled_steps']:,} steps.",
                    partial(drawing.overrides, traffic)),
        ]),
    ]  # fmt: skip
    return Chapter(title, subtitle, _cards(simulation), sections)


def _cards(simulation: Simulation) -> list[Card]:
    summary = simulation.summary
    overridden, outside = (
        summary["plain_following_overridden_share"],
        summary["outside_range_share"],
    )
    sound = summary["status"] == "finished" and not (summary["collisions"] or summary["teleports"])
    events = "{collisions:,} collisions and {teleports:,} teleports".format(**summary)
    status = "The run {}{status}, and {arrived:,} vehicles arrived."
    verb = "was " * (summary["status"] == "interrupted")
    cards = [
        Card(
            "Did it run cleanly?",
            events,
            "good" if sound else "doubt",
            [status.format(verb, **summary)],
        )
    ]
    if not summary["controlled_steps"]:
        return [*cards, Card("Did the model govern following?", "It drove no car", "doubt")]
    return [
        *cards,
        Card(
            "Did the model govern following?",
            f"In {1 - overridden:.2%} of plain following",
            "good" if overridden <= NOTABLE_OVERRIDDEN_SHARE else "doubt",
            ["Signals, right of way, stops and lane changes are SUMO's."],
        ),
        Card(
            "Was the traffic like its recordings?",
            f"In {1 - outside:.0%} of the steps",
            "plain" if outside <= _NOTABLE_OUTSIDE_SHARE else "doubt",
            ["In the others, free roads among them, a fixed rule drove."],
        ),
    ]
