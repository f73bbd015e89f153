"""The report on a SUMO run."""

from functools import partial

from fhmm_idm.report.corridor import CELL_M, CELL_S, Corridor
from fhmm_idm.report.drawing import traffic as drawing
from fhmm_idm.report.model_text import counted, driven_text, types_text
from fhmm_idm.report.page import Card, Chapter, Picture, Section
from sumo_plugin.runner.results import NOTABLE_OVERRIDDEN_SHARE, Simulation

_LEAST_LEARNED_SHARE = 0.5
_NOT_LEARNED = ("outside_range_share", "overridden_share", "merging_share", "guard_share")
_INCIDENTS = {
    "collisions": "collision",
    "teleports": "teleport",
    "emergency_brakings": "emergency braking",
}
_SETTINGS = ("configuration", "share", "seed", "control", "backend")


def simulation_chapter(title: str, simulation: Simulation) -> Chapter:
    summary, corridor = simulation.summary, Corridor(simulation)
    sections = [
        Section("Time and space", [
            Picture("simulated-time-space", "Each line is a driven car on the route that most "
                    "take. Waves of stop-and-go lean backwards.",
                    partial(drawing.simulated_time_space, corridor)),
        ]),
        Section("Fundamental diagram", [
            Picture("fundamental-diagram", f"Each dot is about {CELL_M:g} m of that route "
                    f"for {CELL_S:g} s. Only the model's cars count, so with others on the "
                    "road the true flow and density are higher.",
                    partial(drawing.fundamental_diagram, corridor)),
        ]),
        Section("Regime shares", [
            Picture("regime-shares", "Over the whole network.",
                    partial(drawing.regime_shares, corridor)),
        ]),
        Section("Overrides", [
            Picture("overrides", "How often something other than the learned model decided, of "
                    f"its {summary['controlled_steps']:,} steps.",
                    partial(drawing.overrides, corridor)),
        ]),
    ]  # fmt: skip
    last = -1
    if summary.get("control") == "sumo":  # there is no command to override
        sections, last = sections[:-1], len(sections)
    if summary["trajectories"] is None:
        note = "This run recorded no trajectories, so there are no diagrams of its traffic."
        sections[:last] = [Section("Traffic", [f"{note} Simulate without --trajectories none."])]
    setting = ", ".join(f"{key} {summary[key]}" for key in _SETTINGS if key in summary)
    setting += ", and no passing on the inside" * bool(summary.get("keep_right"))
    lead = f"{driven_text(summary)} It ran with {setting}. {types_text(summary)}"
    return Chapter(title, lead.rstrip(), _cards(simulation), sections)


def _cards(simulation: Simulation) -> list[Card]:
    summary = simulation.summary
    overridden = summary["plain_following_overridden_share"]
    # An earlier release did not count it. These shares overlap, so it was at least what they leave.
    least = max(1 - sum(summary[key] for key in _NOT_LEARNED), 0)
    learned = summary.get("learned_share", least)
    bound = "" if "learned_share" in summary else "at least "
    counts = {noun: summary[key] for key, noun in _INCIDENTS.items() if key in summary}
    sound = summary["status"] == "finished" and not any(counts.values())
    *others, last = (counted(count, noun) for noun, count in counts.items())
    events = f"{', '.join(others)} and {last}"
    status = "The run {}{status}, and {arrived:,} vehicles arrived. All count here, driven or not."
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
        return [*cards, Card("Did the model drive?", "It drove no car", "doubt")]
    if summary.get("control") == "sumo":
        how = "The drivers chose their regimes, which set each car's gaps."
        return [*cards, Card("Who moved the cars?", "SUMO's own model", "plain", [how])]
    return [
        *cards,
        Card(
            "How often did SUMO override the drivers?",
            f"In {overridden:.2%} of plain following",
            "good" if overridden <= NOTABLE_OVERRIDDEN_SHARE else "doubt",
            ["Signals, right of way, stops and lane changes are SUMO's."],
        ),
        Card(
            "How often did learned behaviour drive?",
            f"In {bound}{learned:.0%} of the steps",
            "plain" if learned >= _LEAST_LEARNED_SHARE else "doubt",
            ["In the others SUMO or the guard decided, or a fixed rule drove, as on a free road."],
        ),
    ]
