"""Writing small OpenSCENARIO files.

The ego drives at 20 m/s in lane -1. Both cars are 4 m long and 2 m wide, and lanes are 4 m wide.
"""

WIDTH = '<width a="4"/>'
ROAD = f"""<OpenDRIVE><road id="1"><planView><geometry s="0" hdg="1"><line/></geometry></planView>
<lanes><laneSection s="0"><left><lane id="2">{WIDTH}</lane><lane id="1">{WIDTH}</lane></left>
<right><lane id="-1">{WIDTH}</lane><lane id="-2">{WIDTH}</lane></right>
</laneSection></lanes></road></OpenDRIVE>"""
BOX = '<BoundingBox><Center x="0" y="0"/><Dimensions length="4" width="2"/></BoundingBox>'
GAP = 'freespace="true" relativeDistanceType="longitudinal"'


def tag(name, /, *content, **attributes):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(content)}</{name}>"


def nested(path, *content):
    outer, _, inner = path.partition("/")
    return tag(outer, nested(inner, *content)) if inner else tag(outer, *content)


def dynamics(action, shape, dimension, value):
    return tag(f"{action}Dynamics", dynamicsShape=shape, dynamicsDimension=dimension, value=value)


def speed(mps, rate=None, target="AbsoluteTargetSpeed", **relative):
    how = dynamics("SpeedAction", "step" if rate is None else "linear", "rate", rate or 0)
    return tag("SpeedAction", how, tag("SpeedActionTarget", tag(target, value=mps, **relative)))


def change_lane(lanes=0, of="Ego", shape="linear", dimension="time", value=4):
    target = tag("LaneChangeTarget", tag("RelativeTargetLane", entityRef=of, value=lanes))
    return tag("LaneChangeAction", dynamics("LaneChangeAction", shape, dimension, value), target)


def lane(number, s, *content, **more):
    return tag("LanePosition", *content, roadId=1, laneId=number, s=s, **more)


def start(name, position, *actions):
    teleport = nested("TeleportAction/Position", position)
    return tag("Private", teleport, *actions, entityRef=name)


def entity(who, test, edge="none", delay=0):
    triggering = tag(
        "TriggeringEntities", tag("EntityRef", entityRef=who), triggeringEntitiesRule="any"
    )
    content = tag("ByEntityCondition", triggering, tag("EntityCondition", test))
    return tag("Condition", content, conditionEdge=edge, delay=delay)


def value(test, edge="none", delay=0):
    return tag("Condition", tag("ByValueCondition", test), conditionEdge=edge, delay=delay)


def time(time_s, rule="greaterThan", **more):
    return value(tag("SimulationTimeCondition", value=time_s, rule=rule), **more)


def state(kind, name, which, **more):
    element = {"storyboardElementType": kind, "storyboardElementRef": name}
    return value(tag("StoryboardElementStateCondition", state=which, **element), **more)


def gap(rule, bound, kind="RelativeDistance", how=GAP, **more):
    test = f'<{kind}Condition entityRef="Car" {how} rule="{rule}" value="{bound}"/>'
    return entity("Ego", test, **more)


def trigger(kind, *conditions):
    return nested(f"{kind}Trigger/ConditionGroup", *conditions)


def event(name, action, *conditions, priority="parallel"):
    content = tag("Action", action, name=f"{name} action"), trigger("Start", *conditions)
    return tag("Event", *content, name=name, priority=priority)


EGO = start("Ego", lane(-1, 100), speed(20))
LEADER = start("Car", lane(-1, 144), speed(20))  # 40 m ahead
SLOWER = start("Car", lane(-2, 204), speed(10))  # 100 m ahead, in the next lane
OVERTAKER = start("Car", lane(-2, 70), speed(25))
BRAKE = event("brake", speed(0, 4), time(2))
LIGHT = tag("AppearanceAction")


def write_scene(folder, init, events="", act="", stop="", ego=EGO, road=ROAD, edit=("", "")):
    names = [name for name in ("Ego", "Car", "Third") if f'entityRef="{name}"' in ego + init]
    cars = (tag("ScenarioObject", tag("Vehicle", BOX), name=name) for name in names)
    actors = tag("Actors", tag("EntityRef", entityRef="Car"))
    group = tag("ManeuverGroup", actors, tag("Maneuver", events, name="m"), name="g")
    story = tag("Story", tag("Act", group, act, name="act"), name="s")
    scenario = tag(
        "OpenSCENARIO",
        tag("FileHeader", revMinor=2),
        tag("RoadNetwork", tag("LogicFile", filepath="road.xodr")),
        tag("Entities", *cars),
        tag("Storyboard", nested("Init/Actions", ego, init), story, stop),
    )
    (folder / "road.xodr").write_text(road)
    (folder / "one.xosc").write_text(scenario.replace(*edit))
    return folder / "one.xosc"
