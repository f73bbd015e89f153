"""Whatever model a type names, its driven cars make the same traffic, and machines stay SUMO's."""

import gzip
import subprocess
import warnings
from xml.etree import ElementTree

import pandas as pd
import pytest

import fhmm_idm
from sumo_plugin.connection.process import running_sumo, sumo_binary
from sumo_plugin.control.settings import VehicleSelection
from sumo_plugin.runner.krauss_types import with_krauss_types

TWO_LANES = (
    '<edge id="in" from="a" to="b" speed="30" numLanes="2"/>'
    '<edge id="out" from="b" to="c" speed="30" numLanes="2"/>'
)
FLOW = '<flow id="f" type="{}" route="r" period="exp(0.8)" departLane="free" departSpeed="avg"/>'
LOOP = '<inductionLoop id="{0}" lane="in_0" pos="300" vTypes="{0}" file="loops.xml"/>'


def simulated(configuration, *options, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        settings |= {"seed": 1, "sumo_options": ["--end", 90, *options]}
        result = fhmm_idm.simulate(
            "default", configuration, configuration.parent / "run", **settings
        )
    return result, [str(each.message) for each in caught if each.category is fhmm_idm.FhmmWarning]


def speeds(configuration, *options, share=1, types=None):
    """As `simulate` starts SUMO, but in this process."""
    selection = VehicleSelection.checked("default", types, share, None)
    arguments = ["-c", str(configuration), "--collision.mingap-factor", "0", *map(str, options)]
    with (
        with_krauss_types([*arguments, "-W", "--no-step-log"], selection) as changed,
        running_sumo(changed, "libsumo") as sumo,
    ):
        fhmm_idm.attach(sumo, share=share, types=types)
        sumo.simulationStep(40.0)
        return {name: sumo.vehicle.getSpeed(name) for name in sumo.vehicle.getIDList()}


def counted(folder):
    intervals = ElementTree.parse(folder / "loops.xml").getroot()
    return {each.get("id"): int(each.get("nVehContrib")) for each in intervals}


def test_a_type_that_names_the_idm_gives_the_same_run_and_keeps_its_name(road, tmp_path):
    runs = []
    for model in ("", 'carFollowModel="IDM"'):
        routes = f'<vType id="car" {model} tau="1.7" accel="2.3"/>' + FLOW.format("car")
        configuration = road(routes, LOOP.format("car"), edges=TWO_LANES, length_m=1000)
        before = {path: path.read_bytes() for path in (tmp_path / "routes.xml", configuration)}
        result, said = simulated(configuration, "--tripinfo-output", tmp_path / "trips.xml")
        trips = ElementTree.parse(tmp_path / "trips.xml").getroot()
        assert {trip.get("vType") for trip in trips} == {"car"}
        assert all(path.read_bytes() == content for path, content in before.items())
        runs.append((result.trajectories(), counted(tmp_path), said))
    pd.testing.assert_frame_equal(runs[0][0], runs[1][0])
    assert runs[0][1:] == runs[1][1:]
    assert runs[0][1]["car"] > 10
    assert result.summary["plain_following_overridden_share"] < 0.01


@pytest.mark.parametrize(
    ("routes", "additional", "options"),
    [
        ('<vType id="car" accel="2" carFollowModel="EIDM" tpreview="3"/>', "", []),
        ('<vType id="car"><carFollowing-IDM accel="2" delta="3"/></vType>', "", []),
        ('<vType id="car" accel="2"/>', "", ["--default.carfollowmodel", "W99"]),
        ("", '<vType id="a" carFollowModel="IDMM"/><vType id="car" refId="a" accel="2"/>', []),
        ("", '<include href="a b/more.xml.gz"/>', []),
        ("", "", ["-a", "{}/a b/more.xml.gz"]),
        ("", "", ["--additional={}/a b/more.xml.gz"]),
        ("", "", ["+a", "{}/a b/more.xml.gz"]),
    ],
)
def test_a_model_is_replaced_however_it_is_named(road, tmp_path, routes, additional, options):
    (tmp_path / "a b").mkdir()
    more = '<?xml version="1.0" encoding="latin1"?><additional><vType id="car" accel="2" '
    more += 'carFollowModel="IDM"><param key="größe" value="&lt;&quot;"/></vType></additional>'
    (tmp_path / "a b/more.xml.gz").write_bytes(gzip.compress(more.encode("latin-1")))
    plain = speeds(road('<vType id="car" accel="2"/>' + FLOW.format("car"), edges=TWO_LANES))
    configuration = road(routes + FLOW.format("car"), additional, edges=TWO_LANES)
    assert speeds(configuration, *(option.format(tmp_path) for option in options)) == plain
    assert len(plain) > 20


def test_the_default_type_is_given_krauss_too(road):
    configuration = road(FLOW.format("DEFAULT_VEHTYPE"), edges=TWO_LANES)
    assert speeds(configuration, "--default.carfollowmodel", "IDM") == speeds(configuration)


def test_a_distribution_may_stand_for_the_default_type(road):
    routes = '<vTypeDistribution id="DEFAULT_VEHTYPE"><vType id="car"/></vTypeDistribution>'
    configuration = road(routes + FLOW.format("DEFAULT_VEHTYPE"), edges=TWO_LANES)
    assert speeds(configuration, "--default.carfollowmodel", "IDM") == speeds(configuration)


def test_a_type_that_is_not_driven_keeps_the_model_that_it_inherits(road):
    def lorries(base, own):
        routes = f'<vType id="car" {base}/><vType id="lorry" refId="car" vClass="truck" {own}/>'
        return speeds(road(routes + FLOW.format("lorry"), edges=TWO_LANES))

    idm = 'carFollowModel="IDM" delta="2"'
    assert lorries(idm, "") == lorries("", idm) != lorries("", "")


@pytest.mark.parametrize(("backend", "control"), [("libsumo", "model"), ("traci", "sumo")])
def test_with_a_share_the_others_keep_their_model_and_all_their_name(
    road, tmp_path, backend, control
):
    routes = '<vTypeDistribution id="mix"><vType id="car" carFollowModel="IDM" tau="1.7"/>'
    loops = LOOP.format("car") + LOOP.format("mix") + LOOP.format("all").replace('vTypes="all"', "")
    routes += "</vTypeDistribution>" + FLOW.format("mix")
    configuration = road(routes, loops, edges=TWO_LANES, length_m=1000)
    options = ["--fcd-output", tmp_path / "fcd.xml.gz", "--fcd-output.acceleration"]
    result, said = simulated(configuration, *options, share=0.5, backend=backend, control=control)
    with gzip.open(tmp_path / "fcd.xml.gz") as file:
        fcd = pd.DataFrame(each.attrib for each in ElementTree.parse(file).iter("vehicle"))
    own_copy = ("@" + fcd.id).where(fcd.type != "car", "") if control == "sumo" else ""
    assert (fcd.type == "car" + own_copy).all()
    assert counted(tmp_path)["car"] == counted(tmp_path)["mix"] == counted(tmp_path)["all"] > 10
    others = fcd[~fcd.id.isin(result.trajectories().vehicle_id)]
    jerk = others.acceleration.astype(float).groupby(others.id).diff().abs()
    assert others.id.nunique() > 15
    assert jerk.median() < 0.02  # the IDM is smooth, where Krauss dawdles by about 0.5 m/s²
    assert result.summary["plain_following_overridden_share"] < 0.01
    assert not any("has the model" in text for text in said)


WRITERS = """<additional><vType id="car" {}/>
<inductionLoop id="l" lane="in_0" pos="50" file="loop.xml"/><edgeData id="e" file="e.xml"/>
<instantInductionLoop id="i" lane="in_0" pos="50" file="NUL"/>
<routeProbe id="p" edge="in" file="../p.xml"/>
<calibrator id="c" edge="in" pos="9" output="calibrator.xml">
<flow begin="0" end="9" speed="9"/></calibrator>
<timedEvent type="SaveTLSStates" source="b" dest="states.xml"/>
<tlLogic id="b" programID="own" type="actuated"><param key="file" value="actuated.xml"/>
<phase duration="9" minDur="5" maxDur="20" state="G"/><phase duration="9" state="y"/>
</tlLogic></additional>"""


def test_the_outputs_of_a_copied_file_go_where_sumo_puts_them(road, tmp_path, monkeypatch):
    for folder in ("common", "sub", "here"):
        (tmp_path / folder).mkdir()
    configuration = road(FLOW.format("car"), '<include href="sub/link.xml"/>', node="traffic_light")
    (tmp_path / "sub/link.xml").symlink_to(tmp_path / "common/real.xml")
    monkeypatch.chdir(tmp_path / "here")
    written = []
    for model in ("", 'carFollowModel="IDM"'):  # without it, SUMO reads the user's own files
        (tmp_path / "common/real.xml").write_text(WRITERS.format(model))
        before = set(tmp_path.rglob("*.xml"))
        speeds(configuration)
        written.append(set(tmp_path.rglob("*.xml")) - before)
        for path in written[-1]:
            path.unlink()
    assert written[0] == written[1]
    assert len(written[0]) == 6


def test_an_output_may_be_named_by_the_environment(road, tmp_path, monkeypatch):
    monkeypatch.setenv("OUT", str(tmp_path))
    loop = LOOP.format("car").replace("loops.xml", "${OUT}/loops.xml")
    speeds(road('<vType id="car" carFollowModel="IDM"/>' + FLOW.format("car"), loop))
    assert counted(tmp_path)["car"] > 5


def test_a_file_may_have_any_encoding_that_sumo_reads(road, tmp_path):
    plain = speeds(configuration := road('<vType id="车"/>' + FLOW.format("车")))
    text = (
        (tmp_path / "routes.xml")
        .read_text("utf-8")
        .replace("/><flow", ' carFollowModel="IDM"/><flow')
    )
    (tmp_path / "routes.xml").write_text(f'<?xml version="1.0" encoding="GB2312"?>{text}', "gb2312")
    assert speeds(configuration) == plain


def test_a_misspelt_model_is_refused_as_in_sumo(road):
    with pytest.raises(fhmm_idm.SumoError, match="CACc"):
        simulated(road('<vType id="car" carFollowModel="CACc"/>' + FLOW.format("car")))


def test_cars_that_a_device_drives_keep_the_model_of_their_type(road):
    flow = FLOW.format("car").replace("/>", '><param key="has.bluelight.device" value="1"/></flow>')
    configuration = road('<vType id="car" carFollowModel="IDM"/>' + flow)
    assert speeds(configuration) == speeds(configuration, share=0)


def test_with_a_share_a_state_and_a_failed_runs_outputs_have_the_types_own_name(road, tmp_path):
    routes = '<vType id="car" carFollowModel="IDM"/>' + FLOW.format("car")
    plain = speeds(configuration := road(routes, length_m=600), share=0.5)
    saving = ["--save-state.times", 30, "--save-state.files", tmp_path / "state.xml"]
    assert speeds(configuration, *saving, share=0.5) == plain
    saved = ElementTree.parse(tmp_path / "state.xml").findall("vehicle")
    assert {each.get("type") for each in saved} == {"car"}

    lost = '<trip id="lost" depart="60" from="out" to="in"/>'
    with pytest.raises(fhmm_idm.SumoError, match="lost"):
        simulated(road(routes + lost, length_m=600), "--tripinfo", tmp_path / "t.out", share=0.5)
    assert {trip.get("vType") for trip in ElementTree.parse(tmp_path / "t.out").getroot()} == {
        "car"
    }


def test_a_share_of_none_is_plain_sumo(road, tmp_path):
    configuration = road(
        '<vType id="car" carFollowModel="IDM"/>' + FLOW.format("car"), length_m=600
    )
    simulated(configuration, "--tripinfo-output", tmp_path / "ours.xml", share=0)
    options = ["--seed", "1", "--end", "90", "--tripinfo-output", tmp_path / "sumos.xml"]
    subprocess.run([sumo_binary(), "-c", configuration, *options], check=True, capture_output=True)
    ours, sumos = (ElementTree.parse(tmp_path / f"{n}.xml").getroot() for n in ("ours", "sumos"))
    assert [trip.attrib for trip in ours] == [trip.attrib for trip in sumos] != []


def test_attach_says_once_which_lines_to_change(road, run):
    routes = '\n<vType id="a" carFollowModel="IDM"/>\n<vType id="b" carFollowModel="EIDM"/>\n'
    routes += '<vType id="bus" vClass="bus" carFollowModel="IDM"/>'
    routes += '<vTypeDistribution id="mix" vTypes="a b bus"/>'
    with pytest.warns(fhmm_idm.FhmmWarning) as caught:
        run(road(routes + FLOW.format("mix")), end_s=40)
    (said,) = (str(each.message) for each in caught)
    assert [f"line {n} of" in said for n in (2, 3, 4)] == [True, True, False]
    assert "routes.xml" in said


FLEET = """<vTypeDistribution id="mix"><vType id="person"/><vType id="lorry" vClass="truck"/>
<vType id="robot" carFollowModel="ACC"/><vType id="convoy"><carFollowing-CACC/></vType>
<vType id="police"><param key="has.bluelight.device" value="true"/></vType></vTypeDistribution>"""


@pytest.mark.parametrize("types", [None, ["person", "robot"]])
def test_automated_types_are_left_unless_named_and_the_run_says_so(road, types):
    result, said = simulated(road(FLEET + FLOW.format("mix"), edges=TWO_LANES), types=types)
    driven = types or ["person"]
    assert result.summary["driven_types"] == driven
    assert result.summary["left_types"] == sorted(
        {"convoy", "lorry", "police", "robot"} - {*driven}
    )
    left = sorted(text.split()[2] for text in said if "left to SUMO" in text)
    assert left == ([] if types else ["convoy", "police", "robot"])


def test_a_scripts_copy_of_an_automated_type_is_left_too(road, start):
    with start(road(FLEET)) as sumo:
        for name in ("person", "robot"):
            sumo.vehicletype.copy(name, f"{name}2")
            sumo.vehicle.add(name, "r", f"{name}2", departPos="random")
        drivers = fhmm_idm.attach(sumo)
        with pytest.warns(fhmm_idm.FhmmWarning, match="robot2 drives by what may be ACC or CACC"):
            sumo.simulationStep(5.0)
        assert drivers.regime("person")
        assert not drivers.regime("robot")


@pytest.mark.parametrize(
    "listed", ["none.xml, more.xml ,\n routes.xml", "none.xml, {}/more.xml,routes.xml"]
)
def test_a_list_of_files_may_have_spaces(road, tmp_path, listed):
    (tmp_path / "none.xml").write_text("<routes/>")
    (tmp_path / "more.xml").write_text(
        '<routes><vType id="car" carFollowModel="IDM" tau="2"/></routes>'
    )
    configuration = road(FLOW.format("car"))
    text = configuration.read_text().replace('"routes.xml"', f'"{listed.format(tmp_path)}"')
    configuration.write_text(text)
    (said,) = simulated(configuration)[1]
    assert said.startswith("The type car sets tau, which")
    settings = {"replications": 2, "sumo_options": ["--end", 30]}
    many = fhmm_idm.replicate("default", configuration, tmp_path / "many", **settings)
    assert [text for text in many.record["warnings"] if text.startswith("The type")] == [said]
