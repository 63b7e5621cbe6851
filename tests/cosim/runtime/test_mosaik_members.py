"""Foreign simulators as members of the world: beside a plain `mosaik.World`, shared, wired, and in an agent's seat."""

import asyncio
import os
import random
import shutil
from collections import defaultdict

import mosaik
import mosaik_api_v3
import pytest

import cosim
from support import ROOT, near, values

HOURS = {"start": "2024-01-01", "duration": "4h", "step": "1h"}
STEPS = defaultdict(list)
WORLDS = int(os.environ.get("COSIM_WORLDS", 12))


class Node(mosaik_api_v3.Simulator):
    """Of any type. It gives its time plus its inputs, sometimes or late, and books a step after `every` ticks."""

    def __init__(self):
        super().__init__({"models": {"Node": {"public": True, "params": [], "attrs": ["a", "b", "out", "text"]}}})

    def init(self, sid, time_resolution, type="time-based", every=None, delay=0, skips=False, events=()):
        self.sid, self.every, self.delay, self.skips, self.events, self.count = sid, every, delay, skips, events, 0
        self.meta["type"] = type
        if type == "hybrid":
            self.meta["models"]["Node"] |= {"trigger": ["a"], "non-persistent": ["out"] * skips}
        return self.meta

    def create(self, num, model):
        return [{"eid": f"node{number}", "type": model} for number in range(num)]

    def step(self, time, inputs, max_advance):
        sent = {attr: sorted(sources.values()) for attr, sources in inputs.get("node0", {}).items()}
        STEPS[self.sid].append((time, sent))
        numbers = [value for own in sent.values() for value in own if isinstance(value, int | float)]
        self.time, self.out, self.count = time, (time / 100 + sum(numbers)) % 97, self.count + 1
        for event in self.events if self.count == 1 else ():
            yield self.mosaik.set_event(event)
        return time + self.every if self.every and (self.meta["type"] == "time-based" or self.count % 3) else None

    def get_data(self, outputs):
        if self.skips and self.count % 2 == 0:
            return {}
        known = {"out": self.out, "text": "hello"}
        return {eid: {a: known[a] for a in attrs} for eid, attrs in outputs.items()} | {"time": self.time + self.delay}


class Street(mosaik_api_v3.Simulator):
    """Its houses draw 1, 2, 3 and 4 kW."""

    def __init__(self):
        models = {"Street": {"public": True, "params": [], "attrs": []}, "House": {"public": False, "attrs": ["P"]}}
        super().__init__({"type": "time-based", "models": models})

    def create(self, num, model):
        return [{"eid": "street", "type": model, "children": [{"eid": str(n), "type": "House"} for n in range(1, 5)]}]

    def step(self, time, inputs, max_advance):
        return time + 3600

    def get_data(self, outputs):
        return {eid: {"P": int(eid)} for eid in outputs}


@pytest.fixture(autouse=True)
def forget_steps():
    STEPS.clear()


def node(init, inputs=None, outputs=None, **keys):
    outputs = {"p_kw": {"attr": "out"}} if outputs is None else outputs
    entry = {"kind": "mosaik", "start": {"python": Node}, "init": init, "model": "Node"}
    return entry | {"inputs": inputs or {}, "outputs": outputs, **keys}


def houses(**keys):
    return {"kind": "mosaik", "simulator": "town", "model": "Street", "outputs": {"p_kw": {"attr": "P"}}, **keys}


def run(devices, processes=False, realtime=None, **sections):
    return cosim.run({"time": HOURS, "devices": devices, **sections}, processes=processes, realtime=realtime)


def random_world(seed):
    """Each simulator's `init`, and connections: sender, receiver, attribute, and whether it closes a loop."""
    draw, inits, connections = random.Random(seed), {"n0": {"every": 900}}, []
    for number in range(1, 6):
        kind = draw.choice(["time-based", "hybrid", "event-based"])
        init = {"type": kind, "every": draw.choice([420, 1800, 5400, None][: 3 if kind == "time-based" else 4])}
        if kind != "time-based":
            init |= {"delay": draw.choice([0, 0, 130]), "skips": draw.random() < 0.5}
        inits[f"n{number}"] = init
        connections.append((f"n{draw.randrange(number)}", f"n{number}", "a", False))
        if kind != "event-based" and number < 5 and draw.random() < 0.6:
            connections.append((f"n{draw.randrange(number + 1, 6)}", f"n{number}", "b", True))
    return inits, connections


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(WORLDS))
def test_simulators_make_the_same_steps_and_values_as_in_a_plain_mosaik_world(seed):
    (inits, connections), resolution = random_world(seed), 1 if seed % 3 else 2

    async def run_plain():
        async with mosaik.AsyncWorld(time_resolution=resolution, cache=False) as world:
            starter = mosaik.starters.PythonStarter(Node)
            entities = {name: await (await world.start(starter, name, **init)).Node() for name, init in inits.items()}
            for sender, receiver, attr, late in connections:
                shift = {"time_shifted": True, "initial_data": {"out": 5}} if late else {}
                world.connect(entities[sender], entities[receiver], ("out", attr), **shift)
            await world.run(until=4 * 3600 // resolution)

    asyncio.run(run_plain())
    plain = dict(STEPS)
    STEPS.clear()
    devices = {name: node(init | {"time_resolution": resolution}) for name, init in inits.items()}
    for sender, receiver, attr, late in connections:
        devices[receiver]["inputs"][attr] = {"attr": attr, "from": f"{sender}.p_kw", **({"initial": 5} if late else {})}
    run(devices, realtime=1e6 if seed % 4 == 0 else None)
    assert plain == STEPS
    assert len(plain["n1"]) > 1


def test_an_output_counts_from_its_time_and_a_tick_lasts_time_resolution():
    relay = node(
        {"type": "event-based", "delay": 15, "time_resolution": 60}, {"x": {"attr": "a", "default": [4, 0, 0, 0]}}
    )
    assert values(run({"relay": relay}), "relay", "p_kw") == near([3, 1 + 0.45, 0.15 + 0.9, 0.3 + 1.35])
    assert [time for time, _ in STEPS["relay"]] == [0, 60, 120, 180]


@pytest.mark.parametrize("processes", [False, True])
def test_a_simulator_sets_its_own_events(processes):
    result = run({"bell": node({"type": "event-based", "events": [5400]})}, processes)
    assert values(result, "bell", "p_kw") == near([0, 27, 54, 54])


def test_an_event_from_outside_reaches_a_paced_run():
    class Bell(Node):
        def setup_done(self):
            async def ring():
                await asyncio.sleep(0.2)
                await self.mosaik.set_event(18)

            self.task = asyncio.create_task(ring())

        def init(self, sid, time_resolution):
            return super().init(sid, time_resolution, "event-based") | {"set_events": True}

    bell = node({}, start={"python": Bell})
    cosim.run({"time": HOURS | {"duration": "60s", "step": "60s"}, "devices": {"bell": bell}}, realtime=30)
    assert len(STEPS["bell"]) == 1
    assert STEPS["bell"][0][0] >= 18


def test_an_input_whose_setpoint_has_run_out_is_not_sent():
    class Once(cosim.Agent):
        def control(self, seen):
            return {"it": [{"x": 1}, {"after_s": 1800, "x": 2}]} if seen.time.hour == 1 else {}

    run({"it": node({"every": 1800}, {"x": {"attr": "a", "scale": 10}})}, agents={"once": {"kind": Once}})
    assert [sent for _, sent in STEPS["it"]] == [{}, {}, {"a": [10]}, {"a": [20]}, {}, {}, {}, {}]


@pytest.mark.parametrize("processes", [False, True])
def test_wires_lead_from_a_simulator_to_our_devices_and_back_and_lose_no_energy(processes):
    devices = {
        "echo": node({"every": 3600}, {"x": {"attr": "a", "from": "twin.p_kw"}}, {"sum": {"attr": "out"}}),
        "twin": {"kind": "load", "demand_kw": {"from": "ramp.p_kw"}},
        "slow": {"kind": "load", "step": "2h", "demand_kw": {"from": "ramp.p_kw"}},
        "late": {"kind": "load", "demand_kw": {"from": "ramp.p_kw", "initial": 1}},
        "ramp": node({"every": 1800}),
    }
    result, ramp_kw = run(devices, processes), [9, 45, 81, 20]
    assert values(result, "ramp", "p_kw") == values(result, "twin", "p_kw") == near(ramp_kw)
    assert values(result, "slow", "p_kw") == near([0, 27])
    assert values(result, "late", "p_kw") == near([1, *ramp_kw[:3]])
    assert values(result, "echo", "sum") == near([0, 72, 144 - 97, 11 + 11])
    assert result.recorded["echo"] == ["sum"]


def test_a_listener_gets_each_copy_and_any_value_by_itself():
    inputs = {"x": {"attr": "a", "from": "home.p_kw"}, "y": {"attr": "b", "from": "talker.text"}}
    homes = {"kind": "load", "demand_kw": 2, "copies": 3}
    run({"log": node({"every": 7200}, inputs, {}), "home": homes, "talker": node({"every": 3600}, outputs={})})
    assert STEPS["log"] == [(time, {"a": [2, 2, 2], "b": ["hello"]}) for time in (0, 7200)]


def test_entries_share_the_children_of_one_entity():
    devices = {"near": houses(children="House", copies=2), "far": houses(children="House"), "last": houses(entity="4")}
    result = run(devices, simulators={"town": {"start": {"python": Street}}})
    assert [values(result, name, "p_kw")[0] for name in ("near_1", "near_2", "far", "last")] == [1, 2, 3, 4]


def test_an_agent_that_is_faster_or_woken_sees_a_simulators_power_so_far():
    class Reader(cosim.Agent):
        def control(self, seen):
            seen.record(mean_kw=seen.state("ramp", "p_kw"))
            if seen.span.start == 0:
                seen.wake_in("45min")

    result = run({"ramp": node({"every": 1800})}, agents={"reader": {"kind": Reader}})
    assert values(result, "reader", "mean_kw")[:4] == near([0, 6, 18, 45])


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (houses(), "Its children have it: write `children: House`"),
        (houses(model="House"), "only exists as a child of another. Write `children: House`"),
        (houses(children="Huose"), "Did you mean 'House'?"),
        (houses(children="House", copies=5), "has 4 children of the type House, for 5 copies"),
        (
            node({"every": 60}, outputs={"word": {"attr": "text"}}),
            "gave 'hello' for text, and the output word of it takes",
        ),
        (
            node({"every": 60}, {"x": {"attr": "a", "from": "it.uot", "initial": 0}}),
            "devices.it.inputs.x: it is a Node",
        ),
    ],
)
def test_what_only_the_simulator_knows_is_reported_with_the_cure(entry, cause):
    with pytest.raises(cosim.RunError) as caught:
        run({"it": entry}, simulators={"town": {"start": {"python": Street}}})
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("devices", "cause"),
    [
        ({"a": houses(simulator="twon")}, "Did you mean 'town'?"),
        ({"a": houses(init={})}, "has `init` beside `simulator`; it belongs to simulators.town"),
        ({"a": houses(inputs={"x": {"attr": "P", "initial": 0}})}, "`initial`, which only counts with `from`"),
        (
            {"a": houses(), "b": houses(inputs={"x": {"attr": "P", "from": "a.p_kw"}})},
            "the simulator town feeds the simulator town. Give one of them `initial`",
        ),
    ],
)
def test_a_wrong_simulator_is_refused(devices, cause):
    with pytest.raises(cosim.InputError) as caught:
        run(devices, simulators={"town": {"start": {"python": Street}}})
    assert cause in str(caught.value)


@pytest.mark.parametrize("wake_on", [[], ["outage"]])
def test_a_simulator_in_an_agents_seat_answers_in_the_same_second(wake_on):
    inputs = {"market.buy_per_kwh": {"attr": "a", "scale": 10}}
    rule = node(
        {"type": "event-based"}, inputs, {"store.p_kw": {"attr": "out", "scale": 0.1}, "answer": {"attr": "out"}}
    )
    devices = {
        "store": {"kind": "battery", "capacity_kwh": 1000, "max_kw": 50},
        "home": {"kind": "load", "demand_kw": 0},
    }
    outage = {"kind": "device_outage", "device": "home", "at": "2024-01-01 00:30", "for": "4h"}
    result = run(devices, agents={"rule": rule | {"wake_on": wake_on}}, market={"buy_per_kwh": 1}, events=[outage])
    assert values(result, "store", "p_kw") == near([1.9 if wake_on else 1, 4.6, 8.2, 2.1])
    assert values(result, "rule", "answer")[-1] == near(21)


def test_a_controller_that_is_faster_than_its_seat_is_warned_of():
    rule = node({"every": 900}, outputs={"store.p_kw": {"attr": "out"}})
    result = run({"store": {"kind": "battery", "capacity_kwh": 1000, "max_kw": 50}}, agents={"rule": rule})
    assert "give it `step: 15min`" in result.warnings[0]


@pytest.mark.skipif(not shutil.which("node"), reason="Node.js is not installed")
def test_the_controller_in_javascript_shaves_the_peak():
    result = cosim.run(ROOT / "configs/examples/foreign_controller")
    assert result.kpis["peak_import_kw"] == near(20)
    assert result.baseline["peak_import_kw"] > 24


def test_a_simulator_is_a_device_in_a_users_own_world():
    scenario = {"time": HOURS, "devices": {"ramp": node({"every": 1800})}}

    async def run_own():
        async with mosaik.AsyncWorld({"Devices": {"python": "cosim.runtime.simulators:Devices"}}, cache=False) as world:
            ramp = await (await world.start("Devices", scenario=scenario)).Device(name="ramp")
            log = await (await world.start(mosaik.starters.PythonStarter(Node), "log", every=3600)).Node()
            world.connect(ramp, log, ("p_kw", "a"))
            await world.run(until=3 * 3600)

    asyncio.run(run_own())
    assert [sent["a"] for _, sent in STEPS["log"]] == [[9], [45], [81]]


def of_wires(result):
    return [str(warning) for warning in result.warnings if "its wire" in str(warning)]


@pytest.mark.parametrize(("step", "count"), [("1h", 1), ("15min", 0)])
def test_a_simulator_that_an_island_only_samples_is_warned_of(step, count):
    devices = {
        "source": node({"every": 900}, outputs={"heat_kw": {"attr": "out"}}, step=step),
        "fan": {"kind": "load", "demand_kw": {"from": "source.heat_kw"}},
    }
    assert of_wires(run(devices)) == []
    warned = of_wires(run(devices, events=[{"kind": "grid_outage", "at": "2024-01-01 01:00", "for": "1h"}]))
    assert ["Give source the `step` of its simulator" in text for text in warned] == [True] * count


@pytest.mark.parametrize("attribute", ["p_kw", "out"])
def test_a_direct_wire_from_a_device_with_an_outage_is_warned_of(attribute):
    inputs = {"heard": {"attr": "a", "from": f"source.{attribute}"}}
    devices = {"source": node({"every": 3600}), "listener": node({"every": 3600}, inputs, {})}
    outage = {"kind": "device_outage", "device": "source", "at": "2024-01-01 01:00", "for": "1h"}
    (warning,) = of_wires(run(devices, events=[outage]))
    assert all(part in warning for part in ("listener", f"source.{attribute}", "was 0, not 36"))
