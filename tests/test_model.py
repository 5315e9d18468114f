import json
import math
import pickle

import numpy as np
import pytest
from support import plain_value, random_instance

import aqi
from aqi import InputError, Instance, Packet, Schedule, curves

SQUARE = curves.power(2)
GOOD = Packet(0, 1, [5], [1])
FILE = {"format": "aqi-instance", "version": 1, "energy": [[1, 4, 9], [3, 9]]}
FILE |= {"packets": [{"arrival": 0, "utility": [10, 16, 19], "delay": [1, 3, 6], "weight": 2, "source": "lidar"}]}


def test_a_schedule_is_valued_as_by_hand():
    instance = aqi.examples.get("two-servers")
    schedule = Schedule(instance, packet=[0, 0, 2, 1], slot=[0, 1, 1, 0], server=[0, 0, 1, 0])
    assert (schedule.utility, schedule.delay_cost, schedule.energy) == (2 * 16 + 20 + 9, 2 * 3 + 3 + 2, 4 + 1 + 3)
    assert schedule.value == 42


@pytest.mark.parametrize("policy", ["greedy", "priced", "fifo"])
def test_the_scorer_agrees_with_a_plain_one(policy):
    for seed in range(200):
        schedule = aqi.run(random_instance(seed), policy)
        assert schedule.value == pytest.approx(plain_value(schedule))


def test_sub_packets_are_numbered_in_the_order_sent():
    frame = Schedule(aqi.examples.get("two-servers"), [0, 1, 0], [2, 0, 0]).to_frame()
    assert list(frame) == ["packet", "sub_packet", "slot", "server"]
    assert frame[["packet", "sub_packet", "slot"]].to_numpy().tolist() == [[0, 0, 0], [0, 1, 2], [1, 0, 0]]


@pytest.mark.parametrize(
    ("packet", "slot", "message"),
    [
        ([2], [0], "slot 0: packet 2 is sent before it arrives"),
        ([1], [2], "slot 2: packet 1 is sent after its deadline"),
        ([1, 1, 1], [0, 0, 1], "slot 1: packet 1 has no sub-packet left"),
        ([0, 0, 0, 1, 1, 2, 2], [1] * 7, "slot 1: packet 2 is over the link's capacity"),
        ([3], [0], "packet must be at most 2"),
        ([0], [0, 1], "equally long"),
    ],
)
def test_an_infeasible_schedule_is_refused(packet, slot, message):
    with pytest.raises(InputError, match=message):
        Schedule(aqi.examples.get("two-servers"), packet, slot)


@pytest.mark.parametrize(
    ("packet", "message"),
    [
        (Packet(0, 2, [1, math.nan], [0]), "packet 1: utility must be finite, but is NaN"),
        (Packet(0, 2, [1, 5], [0]), "packet 1: utility must be concave"),
        (Packet(0, -1, [1], [0]), "packet 1: size must be at least 0"),
        (Packet(-1, 1, [1], [0]), "packet 1: arrival must be at least 0"),
        (Packet(0.5, 1, [1], [0]), "packet 1: arrival must be a whole number"),
        (Packet(0, 1, [1], [2, 1]), "packet 1: delay must not fall"),
        (Packet(0, 1, [1], [-1]), "packet 1: delay must be finite and not negative"),
        (Packet(0, 1, [1], lambda age: math.nan), "packet 1: delay is NaN"),
        (Packet(0, 1, [1], [0], weight=math.nan), "packet 1: weight must be a finite number"),
        (Packet(5, 1, [1], [0], deadline=3), "a deadline is a slot, not an age"),
        (Packet(0, 2, [1], [0]), "packet 1: utility lists 1 values"),
        (Packet(0, 2, lambda sent: 2 ** (2 - sent), [0]), "give the distortion removed"),
        (Packet(0, 1, lambda sent: 1 / 0, [0]), "packet 1: utility fails at 0: ZeroDivisionError"),
        (Packet(0, 1, [1]), "packet 1 could wait for over 1,000,000 slots"),
        (Packet(0, 10**9, curves.linear(), [0]), "packet 1: size must be at most 1,000,000"),
    ],
)
def test_a_bad_packet_is_named(packet, message):
    with pytest.raises(InputError, match=message):
        Instance([GOOD, packet], SQUARE)


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        ([5, 6], "energy of server 0 must be convex"),
        ([[1, 4], [1, math.nan]], "energy of server 1 is NaN"),
        (lambda x: x + 1, "must be 0 when nothing is sent"),
        (math.sqrt, "must be convex"),
        ([], "at least one server"),
    ],
)
def test_bad_energy_is_named(energy, message):
    with pytest.raises(InputError, match=message):
        Instance([GOOD], energy)


@pytest.mark.parametrize("call", [aqi.run, aqi.optimum, aqi.certify, aqi.upper_bound, aqi.compare])
def test_a_path_in_place_of_an_instance_is_named(call):
    with pytest.raises(InputError, match=r"needs an aqi\.Instance, not a str"):
        call("a.json")


def test_a_horizon_ends_every_window():
    instance = Instance([Packet(0, 5, curves.linear(9)), Packet(7, 1, [9])], curves.capacity(1), horizon=2)
    assert aqi.optimum(instance).value == 27


def test_the_binary_form_keeps_each_packets_whole_worth():
    binary = aqi.examples.get("two-servers").as_binary()
    assert binary.binary
    assert [packet.weight * packet.utility(1) for packet in binary.packets] == [38, 13, 37]


def test_files_and_pickles_lose_nothing(tmp_path):
    functions = Instance([Packet(2, 3, curves.distortion(3), math.log, 0.5, "caméra")], [SQUARE, curves.shannon()])
    for instance in [functions, Instance([], SQUARE), *map(random_instance, range(30))]:
        aqi.save(instance, tmp_path / "a.json")
        loaded = aqi.load(tmp_path / "a.json")
        assert loaded == instance == pickle.loads(pickle.dumps(instance))
        assert aqi.run(loaded).value == aqi.run(instance).value
    assert functions != loaded


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_version_1_file_opens_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a.json").write_bytes(json.dumps(FILE, indent=1).replace("\n", line_end).encode(encoding))
    assert aqi.load(tmp_path / "a.json") == Instance(
        [Packet(0, 3, [10, 16, 19], [1, 3, 6], 2, "lidar")], FILE["energy"]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(FILE | {"version": 3}), "version 3 is unknown"),
        (json.dumps(FILE).replace("weight", "wieght"), "unknown key 'wieght' .did you mean 'weight'"),
        (json.dumps(FILE).replace("16", "NaN"), "packet 0: .*utility"),
        (json.dumps(FILE).replace("16", '"16"'), "packet 0: each value of utility"),
        (json.dumps(FILE).replace('"weight"', '"arrival"'), "'arrival' stands twice"),
        (json.dumps(FILE)[:-9], "line 1, column .*not valid JSON"),
        ("[" * 100_000, "nesting"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=f"a.json: .*{message}"):
        aqi.load(tmp_path / "a.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    aqi.save(aqi.examples.get("blocker"), tmp_path / "a.json")
    monkeypatch.setattr("aqi.model._storage._record", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        aqi.save(aqi.examples.get("ladder"), tmp_path / "a.json")
    assert aqi.load(tmp_path / "a.json") == aqi.examples.get("blocker")
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("kind", [*aqi.workloads.KINDS, "periodic"])
def test_workloads_are_seeded_and_carry_their_load(kind):
    def make(seed):
        if kind == "periodic":
            return aqi.workloads.periodic(slots=2000, seed=seed, load=2)
        return aqi.workloads.synthetic(kind, 2, 2000, seed)

    assert np.array_equal(make(1).arrival, make(1).arrival)
    assert not np.array_equal(make(1).arrival, make(2).arrival)
    assert make(1).size.sum() / 2000 == pytest.approx(8 if kind == "binary" else 10.3, rel=0.15)
