import itertools
import json
import re
from pathlib import Path

import pytest
import sunspec2
from sunspec2.device import Model

from pvsentry.streams.kafka.worker.readings import read_reading
from pvsentry.streams.sources.sunspec_models import MODELS
from support.collecting import Collecting, once
from support.data import ROOT
from support.devices import DeviceServer, dump, model, sunspec

INVERTER = {"W": "p_ac", "WH": "energy", "DCA": "i_pv", "DCV": "v_pv", "DCW": "p_dc"}
INPUT = {"DCA": "i_pv", "DCV": "v_pv", "DCW": "p_dc", "DCWH": "energy"}


def inverter(**points):
    return model(103, **{"W": 500, "W_SF": 1, "St": 4} | points)


def inputs(*modules, **factors):
    return model(160, ("module", modules), **{"DCA_SF": -1, "DCV_SF": 0} | factors)


def read(registers, query=""):
    with DeviceServer({1: registers}) as server:
        readings, notes = once(server.url(1, f"unit=east&{query}"))
    return {unit: reading["values"] for unit, reading in readings.items()}, readings, notes


def expected_by_pysunspec2(registers):
    def values(group, names):
        found = {channel: group.points[point].cvalue for point, channel in names.items()}
        return {channel: value for channel, value in found.items() if value is not None}

    units, at = {}, min(registers) + 2
    while registers[at] != 0xFFFF:
        number, length = registers[at], registers[at + 1]
        if number in (101, 103, 113, 160):
            data = b"".join(registers[at + n].to_bytes(2) for n in range(length + 2))
            parsed = Model(model_id=number, model_len=length, data=data)
            if number == 160:
                for n, module in enumerate(parsed.groups["module"], 1):
                    units[f"east/dc{n}"] = values(module, INPUT)
            else:
                units["east"] = {"p_ac": None} | values(parsed, INVERTER)
        at += length + 2
    return {unit: values for unit, values in units.items() if values}


@pytest.mark.parametrize(
    ("name", "units"),
    [
        *[("fimer_103_160_twelve_inputs", 13), ("fronius_ig_101", 1), ("fronius_symo_113_160", 2)],
        *[("sma_101_160", 3), ("sma_103_160_cut_short", 7), ("sma_night", 1)],
        *[("solaredge_103_a", 1), ("solaredge_103_b", 1), ("solaredge_asleep", 1)],
        ("solectria_103_bad_402", 1),
    ],
)
def test_a_real_inverter_reads_as_in_pysunspec2(name, units):
    values, readings, _ = read(dump(name))
    expected = expected_by_pysunspec2(dump(name))
    assert values.keys() == expected.keys()
    assert len(values) == units
    for unit, own in values.items():
        assert own.pop("limited", 0) == 0
        assert own == pytest.approx(expected[unit])
        assert "role" not in readings[unit]
        assert read_reading(json.dumps(readings[unit]).encode()).unit == unit


def test_every_point_is_where_the_sunspec_models_put_it():
    folder = Path(sunspec2.__file__).parent / "models" / "json"
    names = {
        "p_ac": "W",
        "p_dc": "(In)?DCW",
        "i_pv": "(In)?DCA",
        "v_pv": "(In)?DCV",
        "energy": "WH|DCWH|TotWhInj|TotWhExp",
        "limited": "St|InvSt|DCSt",
        "ghi": "GHI",
        "irradiance": "POAI",
        "t_module": "TmpBOM",
        "t_ambient": "TmpAmb",
    }

    def by_offset(group):
        starts = itertools.accumulate((point["size"] for point in group["points"]), initial=0)
        return dict(zip(starts, [*group["points"], None], strict=True))

    for number, ours in MODELS.items():
        top = json.loads((folder / f"model_{number}.json").read_text())["group"]
        fixed, blocks = by_offset(top), [by_offset(group) for group in top.get("groups", [])]
        if ours.repeating:
            assert (ours.fixed, ours.repeating) == (max(fixed), max(blocks[0]))
        for points, theirs in zip(
            (ours.points, ours.repeating_points), (fixed, *blocks), strict=False
        ):
            for channel, point in points.items():
                their = theirs[point.offset]
                assert re.fullmatch(names[channel], their["name"]), (number, channel)
                assert point.kind == their["type"].replace("enum", "uint")
                if point.true_for is not None:
                    states = {s["value"]: s["name"] for s in their["symbols"]}
                    assert states[point.true_for].endswith("THROTTLED")
                elif point.scale_factor is None:
                    assert point.divisor == 10 ** -their.get("sf", 0)
                else:
                    assert fixed[point.scale_factor]["name"] == their["sf"]


def test_a_real_weather_station_is_weather():
    values, _, _ = read(dump("weather_302_303_307"))
    assert values == {"east": {"ghi": 257, "irradiance": 258, "t_module": 23.5, "t_ambient": 328.5}}


def test_a_real_meter_needs_its_base_and_is_no_array():
    with DeviceServer({1: dump("meter_203_base_4096")}) as server:
        assert "?base=4096" in once(server.url(), status=2)[1]
        (reading,) = once(server.url(1, "base=4096"))[0].values()
        assert (reading["role"], reading["values"]) == ("meter", {"p_ac": 132})
        (reading,) = once(server.url(1, "base=4096&role=array"))[0].values()
        assert "role" not in reading


def test_a_real_battery_inverter_has_no_array():
    values, readings, _ = read(dump("outback_701_714"))
    assert {unit: r["role"] for unit, r in readings.items()} == {
        "east": "battery",
        "east meter": "meter",
    }
    assert "v_pv" not in values["east"]


def test_only_the_pv_inputs_of_a_hybrid_are_arrays():
    labels = ("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4")
    modules = [{"IDStr": label, "DCA": 50, "DCV": 400} for label in labels]
    _, readings, _ = read(sunspec(inverter(), inputs(*modules)))
    roles = {unit: reading.get("role") for unit, reading in readings.items()}
    assert roles == {"east": "battery", "east/dc1": None, "east/dc2": None}


def test_a_hybrid_that_does_not_name_its_inputs_needs_them_listed():
    registers = sunspec(inverter(), inputs(*[{"DCA": 50, "DCV": 400}] * 3), model(124, ChaState=80))
    values, _, notes = read(registers)
    assert list(values) == ["east"]
    assert "?inputs=1,2" in notes
    assert list(read(registers, "inputs=1,3")[0]) == ["east", "east/dc1", "east/dc3"]


def test_the_der_models_give_ports_and_throttling():
    ports = [{"PrtTyp": 0, "DCA": 81, "DCV": 4125, "DCW": 334}, {"PrtTyp": 0, "DCA": 0, "DCV": 0}]
    values, _, notes = read(
        sunspec(
            model(701, W=321, W_SF=1, InvSt=4, TotWhInj=2**33, TotWh_SF=0),
            model(714, ("Prt", ports), DCA_SF=-1, DCV_SF=-1, DCW_SF=1),
            base=50000,
        )
    )
    assert values == {
        "east": {"p_ac": 3210, "limited": 1, "energy": 2**33},
        "east/dc1": {"i_pv": 8.1, "v_pv": 412.5, "p_dc": 3340, "limited": 1},
    }
    assert "east/dc2 shows no current or voltage" in notes


@pytest.mark.parametrize("number", [401, 402, 403, 404])
def test_a_combiner_gives_each_string_that_carries_current(number):
    strings = [{"InDCA": 81}, {"InDCA": 0}, {"InDCA": -12}]
    own = {"InDCA_SF": -1} if number > 402 else {}
    combiner = model(number, ("string", strings), DCA=69, DCA_SF=-1, DCV=612, DCV_SF=0, **own)
    assert read(sunspec(combiner))[0] == {
        "east": {"i_pv": 6.9, "v_pv": 612},
        "east/dc1": {"i_pv": 8.1, "v_pv": 612},
        "east/dc3": {"i_pv": -1.2, "v_pv": 612},
    }


def test_a_meter_behind_an_inverter_is_a_unit_of_its_own():
    _, readings, _ = read(sunspec(inverter(St=5), model(1, Mn="WattNode"), model(213, W=-70.5)))
    assert readings["east"]["values"] == {"p_ac": 5000, "limited": 1}
    assert (readings["east meter"]["role"], readings["east meter"]["values"]) == (
        "meter",
        {"p_ac": -70.5},
    )


def test_a_cut_off_model_is_skipped_and_the_rest_kept():
    registers = dump("fimer_103_160_twelve_inputs")
    values, _, notes = read({at: word for at, word in registers.items() if at < 41200})
    assert list(values) == ["east"]
    assert "model 160 at 41104 is cut off" in notes


def test_a_device_may_meet_an_address_that_it_lacks_with_silence():
    registers = sunspec(inverter(), inputs({"DCA": 50, "DCV": 400}), base=0)
    with DeviceServer({1: {at: word for at, word in registers.items() if at < 130}}) as server:
        server.ignores_bad_requests = True
        url = server.url(1, "unit=east&timeout=200ms")
        with Collecting(url) as run:
            run.until(lambda: run.readings)
    assert {reading["unit"] for reading in run.readings} == {"east"}


def test_a_device_that_takes_only_short_requests_is_read():
    with DeviceServer({1: dump("fimer_103_160_twelve_inputs")}) as server:
        whole = once(server.url())[0]
        server.longest_request = 40
        short = once(server.url())[0]
    assert [r["values"] for r in short.values()] == [r["values"] for r in whole.values()]


@pytest.mark.parametrize("changes_at", range(1, 6))
def test_a_scale_factor_that_moves_between_requests_misreads_nothing(changes_at):
    def device(exponent):
        modules = [{"DCA": 8 * 10**-exponent, "DCV": 600}] * 12
        return sunspec(inverter(), inputs(*modules, DCA_SF=exponent))

    def move(_, address, count):
        if address >= 40122 and next(requests) == changes_at:
            server.devices[1] = device(-2)

    requests = itertools.count()
    with DeviceServer({1: device(-1)}) as server:
        server.on_request = move
        readings, _ = once(server.url(1, "unit=east"))
    assert [readings[f"east/dc{n}"]["values"]["i_pv"] for n in range(1, 13)] == [8] * 12


def test_an_input_once_live_stays_a_unit_through_a_night_and_a_restart(tmp_path):
    with DeviceServer({1: dump("sma_101_160")}) as server:
        url = server.url(1, "unit=east&every=50ms")
        with Collecting(url, folder=tmp_path) as day:
            day.until(lambda: day.of("east/dc2"))
        server.devices[1] = dump("sma_night")
        with Collecting(url, folder=tmp_path) as night:
            night.until(lambda: night.of("east/dc2"))
    assert {reading["unit"] for reading in night.readings} == {"east", "east/dc1", "east/dc2"}
    assert night.of("east/dc2")[0]["values"] == dict.fromkeys(["i_pv", "v_pv", "p_dc", "limited"])


def test_models_that_move_are_found_again():
    spare = [64000, 8, *[0] * 8]
    with DeviceServer({1: sunspec(inverter(), spare)}) as server:
        url = server.url(1, "unit=east&every=50ms")
        with Collecting(url) as run:
            run.until(lambda: run.readings)
            server.devices[1] = sunspec(spare, inverter(W=700))
            run.until(lambda: run.readings[-1]["values"]["p_ac"] == 7000)
    assert {reading["values"]["p_ac"] for reading in run.readings} == {5000, 7000}


def test_nothing_is_ever_written():
    with DeviceServer({1: dump("outback_701_714")}) as server:
        once(server.url())
    assert {function for _, function, _, _ in server.requests} == {3}
    for path in (ROOT / "streams" / "sources").glob("*.py"):
        assert not re.search(r"write_(coil|register)|Write\w+Request|\.publish\(", path.read_text())
