"""What the plugin reckons in place of asking, against what SUMO says when it is asked."""

import numpy as np
import pytest
from random_towns import write_town

import fhmm_idm
from sumo_plugin.connection.process import running_sumo
from sumo_plugin.control import leaders, traffic
from sumo_plugin.control.by_model import delegation, signals
from sumo_plugin.control.roster import Roster

SIDEWAYS = {
    "lanes": [],
    "sublanes": ["--lateral-resolution", "0.8"],
    "slow changes": ["--lanechange.duration", "2"],
}
STEPS = 500


def meddle(sumo, random, step):
    """Do one thing that scripts do, to any vehicle."""
    vehicle, names = sumo.vehicle, sumo.vehicle.getIDList()
    name = str(random.choice(names))
    lane, kind = vehicle.getLaneID(name), random.integers(9)
    if not lane or lane[0] == ":":
        return
    place_m = random.uniform(0, sumo.lane.getLength(lane))
    sinks = [edge for edge in sumo.edge.getIDList() if edge.startswith("out")]
    if kind == 0:
        vehicle.moveTo(name, lane, place_m)
    elif kind == 1:
        x_m, y_m = sumo.simulation.convert2D(vehicle.getRoadID(name), place_m)
        vehicle.moveToXY(name, "", 0, x_m, y_m, keepRoute=1)
    elif kind == 2:
        vehicle.changeTarget(name, str(random.choice(sinks)))
    elif kind == 3:
        vehicle.setLength(name, random.uniform(3, 9))
    elif kind == 4:
        vehicle.setType(name, str(random.choice(["truck", "car1"])))
    elif kind == 5:
        vehicle.slowDown(name, 0, 3)
    elif kind == 6:
        parking = int(random.integers(2))
        vehicle.setStop(name, vehicle.getRoute(name)[-1], 40, duration=4, flags=parking)
    else:  # one takes its place, at times under the same name
        twin = name if kind == 7 else f"new{step}"
        sumo.route.add(f"route{step}", vehicle.getRoute(name)[vehicle.getRouteIndex(name) :])
        vehicle.remove(name)
        vehicle.add(twin, f"route{step}", "car0")
        if kind == 8:
            vehicle.moveTo(twin, lane, place_m)


def require_sumos_view(sumo, seen):
    """Return how many leaders were reckoned."""
    vehicle, cars, names = sumo.vehicle, seen.cars, seen.ids
    assert names == tuple(vehicle.getIDList())
    assert [seen.lane_ids[lane] for lane in cars.lane] == list(map(vehicle.getLaneID, names))
    assert cars.speed_mps == pytest.approx(list(map(vehicle.getSpeed, names)), abs=1e-8)
    leader, distance_m = leaders.next_ahead(seen)
    for row in np.flatnonzero(cars.driven):
        in_line = sumo.lane.getLastStepVehicleIDs(vehicle.getLaneID(names[row]))
        if np.any(np.diff(list(map(vehicle.getLanePosition, in_line))) < 0):
            continue  # after moveToXY along a lane, SUMO keeps that lane's old order
        name, sumos_m = vehicle.getLeader(names[row], 250) or ("", -1)
        assert (names[leader[row]] if leader[row] >= 0 else "") == name
        assert distance_m[row] == pytest.approx(sumos_m, abs=1e-9)
    return np.count_nonzero(cars.driven & cars.same_lane & np.isfinite(cars.gap_m))


def meddled_with(folder, seed, sideways, backend, control="model"):
    arguments = write_town(folder, seed)
    for option in ("--lateral-resolution", "--lanechange.duration"):
        if option in arguments:
            del arguments[arguments.index(option) : arguments.index(option) + 2]
    arguments += [*SIDEWAYS[sideways], "--no-warnings", "--time-to-teleport", "8"]
    arguments += ["--device.rerouting.probability", "0.5", "--device.rerouting.period", "5"]
    random, reckoned = np.random.default_rng(seed), 0
    with running_sumo(arguments, backend) as sumo:
        sumo.simulationStep(60.0)
        drivers = fhmm_idm.attach(sumo, share=0.8, control=control)
        for step in range(STEPS if backend == "libsumo" else STEPS // 4):
            sumo.simulationStep()
            drivers._controller.observe()
            reckoned += require_sumos_view(sumo, drivers._controller.traffic)
            if random.random() < 0.2 and sumo.vehicle.getIDCount():
                try:
                    meddle(sumo, random, step)
                except Exception as error:  # such as a stop that comes too soon
                    assert type(error).__name__ == "TraCIException"  # noqa: PT017
        teleports = int(sumo.simulation.getParameter("", "stats.teleports.total"))
    return reckoned, teleports


@pytest.mark.parametrize("sideways", SIDEWAYS)
@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(3, 40))]
)
def test_lists_lanes_speeds_and_leaders_are_sumos_own(tmp_path, seed, sideways):
    reckoned, teleports = meddled_with(tmp_path, seed, sideways, "libsumo")
    assert reckoned > STEPS
    assert teleports


@pytest.mark.parametrize(("backend", "control"), [("traci", "model"), ("libsumo", "sumo")])
def test_so_they_are_through_traci_and_under_sumos_control(tmp_path, backend, control):
    assert meddled_with(tmp_path, 1, "lanes", backend, control)[0] > 100


@pytest.mark.parametrize("seed", [0, 5])
def test_a_signal_that_is_not_asked_for_is_the_one_that_sumo_would_name(
    tmp_path, monkeypatch, seed
):
    find_next, seen = signals.Signals._find_next, []

    def checked(self, rows):
        find_next(self, rows)
        view = self._traffic
        for row in rows:
            car, ahead = view.cars[row], view.link.sumo.vehicle.getNextTLS(view.ids[row])
            ours = self.names[car.signal], car.signal_link, car.signal_m
            assert (ours == ahead[0][:3]) if ahead else (car.signal_m == np.inf)
            seen.append(bool(ahead) and not car.on_new_lane)

    monkeypatch.setattr(signals.Signals, "_find_next", checked)
    arguments = write_town(tmp_path, seed)
    arguments += ["--device.rerouting.probability", "1", "--device.rerouting.period", "3", "-W"]
    with running_sumo(arguments, "libsumo") as sumo:
        fhmm_idm.attach(sumo)
        sumo.simulationStep(240.0)
    assert sum(seen) > 50


def ask_for_everything(monkeypatch):
    look, choose = traffic.Traffic.look, delegation._choose_whom_to_ask

    def no_leaders(cars, order, leader, distance_m, unknown):
        unknown[:] = cars.driven

    monkeypatch.setattr(leaders, "_reckon_along_lanes", no_leaders)
    monkeypatch.setattr(traffic, "_reckon_speeds", lambda *given: given[-1].fill(True))
    monkeypatch.setattr(traffic.Traffic, "look", lambda self: look(self, after_one_step=False))
    monkeypatch.setattr(Roster, "follow", lambda self, *_: self.ask_anew())
    monkeypatch.setattr(delegation, "_choose_whom_to_ask", lambda a, b, _, c: choose(a, b, True, c))
    monkeypatch.setattr(signals, "_SAME_M", 0)


@pytest.mark.parametrize("seed", range(3))
def test_reckoning_changes_no_speed_by_a_bit(tmp_path, monkeypatch, seed):
    def speeds():
        with running_sumo(arguments, "libsumo") as sumo:
            fhmm_idm.attach(sumo)
            sumo.simulationStep(150.0)
            return {name: sumo.vehicle.getSpeed(name) for name in sumo.vehicle.getIDList()}

    arguments = [*write_town(tmp_path, seed), "--no-warnings"]
    reckoned = speeds()
    ask_for_everything(monkeypatch)
    assert speeds() == reckoned
    assert len(set(reckoned.values())) > 10
