import numpy as np
import pytest

from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.names import meaning_of


def table(names, *rows):
    lines = (f"2024-06-13 10:{minute:02};{row}\n" for minute, row in enumerate(rows))
    return f"time;{names}\n" + "".join(lines)


def first_rows(result):
    return {
        name: {channel: values[0] for channel, values in unit.items() if channel != "time"}
        for name, unit in result.units.items()
    }


def test_each_channel_is_known_by_its_own_name(load):
    values = {channel: 200 + n for n, channel in enumerate(UNITS)} | {"limited": 1}
    result = load(table(";".join(UNITS), ";".join(map(str, values.values()))))
    assert first_rows(result) == {None: values}


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("Iabc", "i_mag"), ("Vf", "v_freq"), ("DCA", "i_pv"), ("DCW", "p_dc"), ("AphB", "i_b"),
        ("PhVphC", "v_c"), ("TmpBOM", "t_module"), ("POAI", "irradiance"), ("v_mp", "v_pv"),
        ("poa_global", "irradiance"), ("temp_air", "t_ambient"), ("temp_cell", "t_module"),
        ("DC Current (A)", "i_pv"), ("Phase A current(A)", "i_a"), ("current_b", "i_b"),
        ("Ia (A)", "i_a"), ("Va [kV]", "v_a"), ("ac_power_kw", "p_ac"), ("Pac / W", "p_ac"),
        ("Module Temp. °C", "t_module"), ("Irradiance W/m²", "irradiance"), ("I_AC_2", "i_b"),
        ("Reactive power", None), ("Active power (kWh)", None), ("Irradiation [Wh/m2]", None),
        ("vdc_pu", None), ("Internal temperature(℃)", None), ("Battery_V_Avg", None),
        ("Power factor", None), ("Vdc_Max", None), ("BC line voltage(V)", None),
    ],
)  # fmt: skip
def test_common_names(name, channel):
    assert getattr(meaning_of(name), "channel", None) == channel


@pytest.mark.parametrize(
    ("names", "channels"),
    [
        ("i_dc;v_dc", ["i_pv", "v_pv"]),
        ("DCA;DCV", ["i_pv", "v_pv"]),
        ("Current;Voltage", ["i_pv", "v_pv"]),
        ("Ipv;Vdc", ["i_pv", "v_pv"]),
        ("Ipv;Vdc;Vpv", ["i_pv", "v_pv", "v_dc"]),
        ("i_dc;DC bus voltage", ["i_pv", "v_dc"]),
    ],
)
def test_the_dc_voltage_is_the_arrays_or_the_links(load, names, channels):
    assert load(table(names, ";".join("1" * len(channels)))).channels == channels


def test_a_fast_recording_keeps_its_dc_link(load):
    assert load("Time,Ipv,Vdc\n0,1,144\n0.01,1,144\n").channels == ["i_pv", "v_dc"]


def test_values_are_converted(load):
    names = "Ipv [mA];Vpv;Pac (kW);t_module (°F);t_ambient_K;irradiance;limited"
    measures = {"v_pv": "kV", "irradiance": "kW/m2"}
    result = load(table(names, "1500;0.4;2.5;212;300;0.8;true"), measures=measures)
    assert list(first_rows(result)[None].values()) == pytest.approx(
        [1.5, 400, 2500, 800, 100, 26.85, 1]
    )


def test_sunspec_scale_factors(load):
    result = load(table("DCA;DCA_SF;DCV;DCV_SF;W;W_SF", "812;-2;4003;-1;31;2"))
    assert first_rows(result) == {None: {"i_pv": 8.12, "v_pv": 400.3, "p_ac": 3100}}


def test_units_that_the_values_contradict(load):
    kilowatts = table("i_pv;v_pv;p_ac", *["5;400;1.9"] * 12)
    assert load(kilowatts)["p_ac"][0] == 1900
    assert load(kilowatts).says("--measure p_ac=kW")
    assert load(kilowatts, measures={"p_ac": "W"})["p_ac"][0] == 1.9
    with pytest.raises(InputError, match="--measure p_ac=kW or --measure i_pv=mA"):
        load(table("i_pv;v_pv;p_ac", *["5000;400;1900"] * 12))
    with pytest.raises(InputError, match="--measure t_module=K"):
        load(table("t_module", *range(290, 310)))


def test_a_mapping_covers_the_rest(load):
    content = table("AI 1;AI 2 (kV);v_pv;t_module", "1.5;0.4;7;25")
    result = load(content, columns={"i_pv": "ai 1", "v_pv": "#3", "t_module": ""})
    assert first_rows(result) == {None: {"i_pv": 1.5, "v_pv": 400}}
    bare = load("0,1.5,400\n1,1.6,401\n", columns={"time": "#1", "i_pv": "#2", "v_pv": "#3"})
    assert bare["i_pv"].tolist() == [1.5, 1.6]


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("x;y", {}, "needs i_pv and v_pv.*--column.*'time', 'x', 'y'"),
        ("x;y", {"columns": {"i_pv": "z"}}, "no column 'z'.*'x', 'y'"),
        ("x;x", {"columns": {"i_pv": "x"}}, "2 columns called 'x'.*'#2'"),
        ("x (kV);y", {"columns": {"p_ac": "x (kV)"}}, "not in a unit of p_ac"),
        ("i_pv;y", {"measures": {"i_pv": "kW"}}, "not a unit of measure for i_pv.*mA"),
        ("idc1;vdc2", {}, "which current goes with which voltage"),
    ],
)
def test_columns_that_cannot_be_settled(load, names, options, message):
    with pytest.raises(InputError, match=message):
        load(table(names, "1;2"), **options)


@pytest.mark.parametrize(
    ("names", "units"),
    [
        ("I_DC_1;U_DC_1;I_DC_2;U_DC_2", ["dc1", "dc2"]),
        ("MPPT1 Current;MPPT1 Voltage;MPPT2 Current;MPPT2 Voltage", ["dc1", "dc2"]),
        ("DcMs.Amp;DcMs.Vol;DcMs.Amp;DcMs.Vol", ["dc1", "dc2"]),
        ("A.Ms.Amp;A.Ms.Vol;B.Ms.Amp;B.Ms.Vol", ["a", "b"]),
        ("dc_current_a;dc_voltage_a;dc_current_b;dc_voltage_b", ["a", "b"]),
        ("inv1_idc;inv1_vdc;inv2_idc;inv2_vdc", ["inv1", "inv2"]),
        ("Roof DC current;Roof DC voltage;Barn DC current;Barn DC voltage", ["Roof", "Barn"]),
    ],
)
def test_units_side_by_side_share_the_weather(load, names, units):
    result = load(table(f"{names};Battery DC voltage;irradiance", "1;400;2;500;48;800"))
    assert first_rows(result) == {
        units[0]: {"i_pv": 1, "v_pv": 400, "irradiance": 800},
        units[1]: {"i_pv": 2, "v_pv": 500, "irradiance": 800},
    }


def test_devices_named_above_their_columns(load):
    result = load(";East;;;West;;\n" + table("Idc;Vdc;Pac;Idc;Vdc;Pac", "1;400;390;2;500;980"))
    assert first_rows(result) == {
        "East": {"i_pv": 1, "v_pv": 400, "p_ac": 390},
        "West": {"i_pv": 2, "v_pv": 500, "p_ac": 980},
    }


def test_strings_share_a_voltage_and_not_a_total(load):
    result = load(table("Vdc;String 1 current;String 2 current;Pdc", "400;1;2;1200"))
    assert first_rows(result) == {"dc1": {"i_pv": 1, "v_pv": 400}, "dc2": {"i_pv": 2, "v_pv": 400}}


def test_a_mapped_column_picks_its_input(load):
    content = table("idc1;vdc1;idc2;vdc2", "1;400;2;500")
    for columns in ({"i_pv": "idc2"}, {"v_pv": "vdc2"}, {"i_pv": "idc2", "v_pv": "vdc2"}):
        assert first_rows(load(content, columns=columns)) == {None: {"i_pv": 2, "v_pv": 500}}
    crossed = load(content, columns={"i_pv": "idc1", "v_pv": "vdc2"})
    assert first_rows(crossed) == {None: {"i_pv": 1, "v_pv": 500}}


def test_a_spare_input_is_left_out_but_not_one_that_has_stopped(load):
    result = load(table("idc1;vdc1;idc2;vdc2;idc3;vdc3", "1;400;0;450;0;0", "1;400;0;450;0;2"))
    assert list(result.units) == ["dc1", "dc2"]
    assert result.says("not connected: 'dc3'")


def test_units_row_by_row(load):
    rows = ["East 1;1;1;400", "West;1;2;500", "East\xa01 ;1;3;400", "West;2;4;500", ";1;5;500"]
    result = load(table("Inverter;MPPT;i_pv;v_pv", *rows))
    currents = {name: unit["i_pv"].tolist() for name, unit in result.units.items()}
    assert currents == {"East 1/1": [1, 3], "West/1": [2], "West/2": [4]}
    assert result.says("line 6 is skipped for naming no unit")
    assert list(load(table("where;i_pv", "a;1", "b;2"), unit_column="where").units) == ["a", "b"]
    assert list(load(table("Inverter;i_pv", "a;1", "a;2")).units) == [None]
    assert list(load(table("Inverter;i_pv", "a;1", "b;2"), unit_column="").units) == [None]


def test_a_unit_that_comes_late_is_still_its_own(load):
    names = np.repeat(["a", "b"], 6000)
    result = load({"time": np.tile(np.arange(6000), 2), "inverter": names, "i_pv": np.ones(12_000)})
    assert [len(unit["time"]) for unit in result.units.values()] == [6000, 6000]


def test_too_many_units(load, monkeypatch):
    monkeypatch.setattr(limits, "UNITS", 2)
    with pytest.raises(InputError, match="more than 2 units"):
        load(table("unit;i_pv", "a;1", "b;1", "c;1"))
