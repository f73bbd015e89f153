"""Scenarios written here, against closed forms, and the published ones where they are at hand."""

import math

import numpy as np
import pytest

import fhmm_idm
from fhmm_scenarios.definition.study_file import load_definition
from fhmm_scenarios.openscenario.expressions import resolve

ROAD = """<OpenDRIVE><road id="1"><lanes><laneSection s="0"><right>
<lane id="-1"><width a="4"/></lane><lane id="-2"><width a="4"/></lane>
</right></laneSection></lanes></road></OpenDRIVE>"""


def car(name, length):
    box = f'<Center x="1" y="0"/><Dimensions length="{length}" width="2"/>'
    vehicle = f"<Vehicle><BoundingBox>{box}</BoundingBox></Vehicle>"
    return f'<ScenarioObject name="{name}">{vehicle}</ScenarioObject>'


def speed(value, shape="step", rate=0):
    return f"""<PrivateAction><LongitudinalAction><SpeedAction>
    <SpeedActionDynamics dynamicsShape="{shape}" dynamicsDimension="rate" value="{rate}"/>
    <SpeedActionTarget><AbsoluteTargetSpeed value="{value}"/></SpeedActionTarget>
    </SpeedAction></LongitudinalAction></PrivateAction>"""


def start(name, lane, s, mps):
    place = f'<Position><LanePosition roadId="1" laneId="{lane}" s="{s}"/></Position>'
    return f"""<Private entityRef="{name}"><PrivateAction><TeleportAction>{place}</TeleportAction>
    </PrivateAction>{speed(mps)}</Private>"""


CUT_IN = f"""<OpenSCENARIO><ParameterDeclarations>
<ParameterDeclaration name="kph" parameterType="double" value="72"><ConstraintGroup>
<ValueConstraint rule="lessThan" value="100"/></ConstraintGroup></ParameterDeclaration>
<ParameterDeclaration name="runs" parameterType="string" value="=1+1"/>
</ParameterDeclarations><RoadNetwork><LogicFile filepath="road.xodr"/></RoadNetwork>
<Entities>{car("Ego", 4)}{car("Van", 6)}</Entities><Storyboard><Init><Actions>
{start("Ego", -1, 10, "${$kph / 3.6}")}{start("Van", -2, 115, 10)}</Actions></Init>
<Story name="s"><Act name="a"><ManeuverGroup name="g"><Actors><EntityRef entityRef="Van"/></Actors>
<Maneuver name="m"><Event name="in" priority="parallel"><Action name="change"><PrivateAction>
<LateralAction><LaneChangeAction>
<LaneChangeActionDynamics dynamicsShape="sinusoidal" dynamicsDimension="rate" value="2"/>
<LaneChangeTarget><RelativeTargetLane entityRef="Ego" value="0"/></LaneChangeTarget>
</LaneChangeAction></LateralAction></PrivateAction></Action><StartTrigger><ConditionGroup>
<Condition conditionEdge="rising"><ByEntityCondition>
<TriggeringEntities triggeringEntitiesRule="any">
<EntityRef entityRef="Ego"/></TriggeringEntities><EntityCondition>
<RelativeDistanceCondition entityRef="Van" freespace="true" rule="lessThan" value="50"/>
</EntityCondition></ByEntityCondition></Condition></ConditionGroup></StartTrigger></Event>
<Event name="stop" priority="parallel"><Action name="brake">{speed(0, "linear", 5)}</Action>
<StartTrigger><ConditionGroup><Condition delay="0.5"><ByValueCondition>
<StoryboardElementStateCondition storyboardElementType="action" storyboardElementRef="change"
state="completeState"/></ByValueCondition></Condition></ConditionGroup></StartTrigger></Event>
</Maneuver></ManeuverGroup></Act></Story></Storyboard></OpenSCENARIO>"""
VARIATION = """<OpenSCENARIO><ParameterValueDistribution><ScenarioFile filepath="one.xosc"/>
<Deterministic><DeterministicSingleParameterDistribution parameterName="kph">
<DistributionRange stepWidth="18"><Range lowerLimit="54" upperLimit="108"/></DistributionRange>
</DeterministicSingleParameterDistribution></Deterministic></ParameterValueDistribution>
</OpenSCENARIO>"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "road.xodr").write_text(ROAD)
    (tmp_path / "many.xosc").write_text(VARIATION)
    (tmp_path / "one.xosc").write_text(CUT_IN)
    return tmp_path / "one.xosc"


@pytest.mark.parametrize("engine", ["native", "sumo"])
def test_a_cut_in_that_then_brakes_is_played_as_written(default, scenario, tmp_path, engine):
    options = {"drivers": ["none"], "controllers": {"none": lambda view: 0}, "runs": 1}
    results = fhmm_idm.study(
        default, scenario, tmp_path / "out", engine=engine, workers=1, **options
    )
    braking_s = math.pi + 0.5  # 4 m at a peak of 2 m/s take pi seconds
    more_s = (-10 + math.sqrt(100 + 10 * (50 - 10 * braking_s))) / 5
    run = results.run(0)
    assert run.collision_time_s == pytest.approx(braking_s + more_s, abs=0.01)
    assert run.impact_speed_mps == pytest.approx(10 + 5 * more_s, abs=0.05)
    if engine == "native":
        van = results.rerun(0, controllers=options["controllers"]).query("car == 'other car'")
        np.testing.assert_allclose(
            van.lateral_m, 2 + 2 * np.cos(van.time_s.clip(0, math.pi)), atol=1e-5
        )


def test_a_variation_keeps_its_parameters_and_its_copy_runs_alike(command, scenario):
    options = "--runs", 3, "--workers", 1
    assert command("copy-study", "many.xosc")[0] == 0
    for name in ("many.xosc", "many.toml"):
        status, printed, _ = command("study", "default", name, "-o", name[5:], *options)
        assert status == 0
    assert "1 combinations break" in printed
    assert "Ignored in one.xosc" in printed
    cells = fhmm_idm.load_study("xosc").cells
    assert cells.equals(fhmm_idm.load_study("toml").cells)
    assert cells.query("driver == 'human'").kph.tolist() == [54, 72, 90]
    assert set(cells["runs (label)"]) == {"=1+1"}
    assert ",=1+1" not in (scenario.parent / "xosc/cells.csv").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("LaneChangeAction>", "LateralDistanceAction>", "the LateralDistanceAction of Van would"),
        ("RelativeDistanceCondition", "OffroadCondition", "OffroadCondition would change"),
        ('"sinusoidal"', '"step"', "the step LaneChangeAction"),
        ('<LanePosition roadId="1" laneId="-2"', "<GeoPosition", "the GeoPosition of Van"),
        (
            '<LanePosition roadId="1" laneId="-2"',
            '<WorldPosition x="0" y="0"',
            "on no straight road",
        ),
        ('laneId="-2"', 'laneId="1"', "has no lane 1 for Van"),
        ('laneId="-2"', 'laneId="-3"', "has no lane -3"),
        ('name="in"', 'name="in" maximumExecutionCount="2"', "maximumExecutionCount"),
        ('value="72"', 'value="120"', "kph = 120.0 breaks"),
        ("$kph / 3.6", "$speed", "'speed' is not declared"),
        ("$kph / 3.6", "__import__('os').getpid()", "cannot be worked out"),
        ("<OpenSCENARIO>", '<!DOCTYPE a [<!ENTITY b "c">]><OpenSCENARIO>', "never expanded"),
        ("</OpenSCENARIO>", "", "not valid XML"),
        ("road.xodr", "lost.xodr", "does not exist"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(scenario, old, new, message):
    scenario.write_text(CUT_IN.replace(old, new))
    with pytest.raises(fhmm_idm.InputError, match=message):
        load_definition(scenario)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("${-$a + 2 * (3 - 1) / 8}", -2.5),
        ("${sign(-$a) * min(1.0, abs(-7)) + 7 % 4}", 2),
        ("${round(2.5) + pow($a, 2)}", 12),
        ("${not $b or false}", False),
        ("$a", 3),
        ("plain", "plain"),
    ],
)
def test_expressions(text, value):
    assert resolve(text, {"a": 3.0, "b": True}) == value


@pytest.mark.parametrize(
    "text", ["1 / 0", "9 ** 9", "pow(9, 9999)", "$a.real", "(" * 400, "'a'", "-" * 2000]
)
def test_other_expressions_are_refused(text):
    with pytest.raises(fhmm_idm.InputError, match="cannot be worked out"):
        resolve(f"${{{text}}}", {"a": 3.0})


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*4_2_1*template", {"gap_m": 500 - 5 - 3.9 - 50, "other_speed_kmh": 0, "end_s": 37}),
        ("*4_3_1*template", {"gap_m": 26.667, "speed_kmh": 60}),
        ("*4_3_2*template", {"gap_m": 33.333, "change_1_mps2": 9.81}),
        ("*4_4_1*template", {"gap_m": 30, "offset_m": 3.5, "lane_change_s": 2.749}),
        ("*4_5_1*template", {"gap_m": 33.333, "distance_m": 50, "clearing_offset_m": 1.25}),
        ("*CCRb_40m*", {"gap_m": 40, "change_1_mps2": 2, "change_1_kmh": 2}),
        ("*CCRm_50kph*", {"gap_m": 5 * 50 / 3.6 - 3.528 - 0.6835, "other_speed_kmh": 20}),
    ],
)
def test_published_scenarios(recorded, pattern, expected):
    [case] = load_definition(next(recorded("", "openscenario").rglob(f"{pattern}.xosc"))).cases
    assert {name: case.values[name][0] for name in expected} == pytest.approx(expected, abs=1e-3)
