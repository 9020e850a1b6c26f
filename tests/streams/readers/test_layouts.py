"""Three days of one plant, under the names and in the shapes that portals export."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import FileLayout
from pvsentry.streams.readers.fields import Field, field_meaning
from support.data import recording

ROWS = np.arange(3 * 96)
TIMES = pd.date_range("2024-06-13", periods=len(ROWS), freq="15min")
SUN = np.maximum(-np.cos(2 * np.pi * ROWS / 96), 0) * (1 + 0.02 * np.sin(ROWS))
P, G, T = (4000 * SUN).round(), (1000 * SUN).round(), (20 + 25 * SUN).round(1)
V, A = np.where(P > 0, 400.0, 0), P / 384
DAILY = (P / 4).reshape(3, 96).cumsum(axis=1).ravel()
PLANT = {"i_pv": A, "v_pv": V, "p_ac": P, "irradiance": G, "t_module": T}


def table(heading, *columns, newline="\n"):
    separator = ";" if ";" in heading else ","
    rows = zip(TIMES.strftime("%Y-%m-%d %H:%M"), *columns, strict=True)
    lines = [*heading.split("\n"), *(separator.join(map(str, row)) for row in rows)]
    return newline.join(lines) + newline


def assert_reads(unit, **expected):
    assert set(unit) == {"time", *expected}
    for channel, values in expected.items():
        np.testing.assert_allclose(unit[channel], values, atol=1e-6)


@pytest.mark.parametrize(
    "heading",
    [
        "Datum und Uhrzeit,Strom DC,Spannung DC,Leistung AC [kW],Einstrahlung,Modultemperatur",
        "Fecha y hora;Corriente CC;Tensión CC;Potencia activa (kW);Irradiancia;Temp. módulo (°C)",
        "Data e ora;Corrente CC;Tensione CC;Potenza CA [kW];Irraggiamento;Temperatura moduli",
        "Horodatage;Courant DC;Tension DC;Puissance AC (kW);Ensoleillement;Température panneaux",
        "Data/Hora;Corrente FV;Tensão FV;Potência ativa (kW);Irradiância;Temperatura do módulo",
        "time,Icc,Vcc,Pca,Rad,Tmod",
        '"My roof in the south"\n"Date and time","DC current","DC voltage","AC power",'
        '"Solar irradiance","Module temp"\n"local time","A","V","kW","W / m2","deg C"',
    ],
)  # fmt: skip
@pytest.mark.parametrize("newline", ["\n", "\r"])
def test_names_in_six_languages(load, heading, newline):
    result = load(table(heading, A, V, P / 1000, G, T, newline=newline))
    assert_reads(result.units[None], **PLANT)


@pytest.mark.parametrize(
    ("heading", "units"),
    [
        ("time,ac_power_1,ac_power_2,ac_power_3", ["inv1", "inv2", "inv3"]),
        ("time,INV1.Pac,INV2.Pac,Meter.P", ["INV1", "INV2"]),
        ("time,Inv 1 (W),Inv 2 (W),Total (W)", ["Inv 1", "Inv 2"]),
        ("time,Leistung | Symo (1),Leistung | Symo (2),Verbrauch", ["Symo (1)", "Symo (2)"]),
        ("time,Roof east,Roof west,Barn", ["Roof east", "Roof west", "Barn"]),
        (",SN 71,SN 72,SN 73\n,Power,Power,Power\nTime,[W],[W],[W]", ["SN 71", "SN 72", "SN 73"]),
    ],
)
def test_inverters_side_by_side(load, heading, units):
    result = load(table(heading, P, 2 * P, 3 * P))
    assert list(result.units) == units
    for size, unit in enumerate(result.units.values(), start=1):
        assert_reads(unit, p_ac=size * P)


def test_a_lone_numbered_power_and_a_dc_voltage_beside_its_power(load):
    assert_reads(load(table("time,ac_power_2", P)).units[None], p_ac=P)
    assert_reads(load(table("time,Udc,Pdc", V, P)).units[None], v_pv=V, p_dc=P)


def test_a_dead_inverter_stays_and_a_spare_input_goes(load):
    names = (
        "time,INV1 CB1 Current [A],INV1 CB2 Current [A],INV2 CB1 Current [A],INV2 CB2 Current [A]"
    )
    result = load(table(names, A, 0 * A, 0 * A, 0 * A))
    assert list(result.units) == ["INV1/cb1", "INV2/cb1", "INV2/cb2"]


def test_strings_are_not_their_trackers(load):
    units = load(recording("exports/growatt_strings_2min.csv.gz")).units
    strings = [f"str{number}" for number in range(1, 21) if number not in (12, 14, 16)]
    assert list(units) == [*(f"dc{number}" for number in range(1, 11)), *strings, None]
    both = units["str3"]["i_pv"] + units["str4"]["i_pv"]
    assert np.nansum(both) == pytest.approx(np.nansum(units["dc2"]["i_pv"]), rel=0.03)


@pytest.mark.parametrize(
    ("name", "energy"),
    [
        ("Energy Produced (Wh)", P / 4),
        ("Tagesertrag (kWh)", DAILY / 1000),
        ("Yield today", DAILY / 1000),
        ("E-Total [kWh]", 5000 + P.cumsum() / 4000),
        ("Total yield (Wh)", np.where(ROWS < 96, 1e6 + DAILY, (P * (ROWS >= 96)).cumsum() / 4)),
    ],
)
def test_power_from_energy(load, name, energy):
    np.testing.assert_allclose(load(table(f"time,{name}", energy))["p_ac"][1:], P[1:], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "free", "held"),
    [
        ("Power limit [%]", 100, 50),
        ("Wirkleistungsbegrenzung", 100, 50),
        ("Active power setpoint (kW)", 5, 2),
        ("Export limit (W)", 5000, 2000),
        ("Curtailment (%)", 0, 40),
    ],
)
def test_a_logged_limit(load, name, free, held):
    ordered = (ROWS >= 130) & (ROWS < 160)
    power = np.where(ordered, np.minimum(P, 2000), P)
    limited = load(table(f"time,Pac (W),{name}", power, np.where(ordered, held, free)))["limited"]
    assert limited[ordered & (P > 2000)].all()
    assert not limited[~ordered & (P < 3900)].any()


def test_a_limit_far_above_the_power_explains_no_stop(load):
    power = np.where(ROWS < 192, P, 0)
    assert not load(table("time,Pac,Power limit (%)", power, 0 * ROWS + 70))["limited"][192:].any()


def test_values_that_show_their_unit_or_cannot_be(load):
    result = load(table("time,p_ac,irradiance", P, G / 1000))
    assert_reads(result.units[None], p_ac=P, irradiance=G)
    assert result.says("read as kW/m²")
    result = load(table("time,p_ac,p_dc", P, 10.4 * P))
    assert_reads(result.units[None], p_ac=P)
    assert result.says("10 times the AC power")


def test_a_reading_in_which_times_repeat_or_nothing_is_read_is_refused(load):
    with pytest.raises(InputError, match="nearly all times"):
        load("time,p_ac\n" + "".join(f"2024-06-13,{watts}\n" for watts in P))
    with pytest.raises(InputError, match="holds text such as 'offline'"):
        load(table("time,p_ac", ["offline"] * len(ROWS)))


@pytest.mark.parametrize(
    ("content", "flag", "expected"),
    [
        (table("time,p_ac", P / 1000), "--measure p_ac=W", {"p_ac": P / 1000}),
        (table("time,p_ac", P), "--measure p_ac=kW", {"p_ac": 1000 * P}),
        (table("time,irradiance", G / 1000), "--measure irradiance=W/m2", {"irradiance": G / 1000}),
        (table("time,Temp,Pac (W)", T, P), "--column t_module='Temp'", {"t_module": T, "p_ac": P}),
        (table("time,Power (W)", P), "--column p_dc='Power (W)'", {"p_dc": P}),
        (table("time,Pac (W),Pdc (W)", P / 10, P), "--column p_ac=", {"p_dc": P}),
        (table("time,t_module", T + 273.15), "--measure t_module=K", {"t_module": T}),
        (table("time,Idc,Udc,Pac", 1000 * A, V, P), "--measure i_pv=mA",
         {"i_pv": A, "v_pv": V, "p_ac": P}),
    ],
    ids=range(8),
)  # fmt: skip
def test_the_flag_that_a_message_suggests_works(load, content, flag, expected):
    try:
        message = " ".join(load(content).notices)
    except InputError as error:
        message = str(error)
    assert re.search(re.escape(flag) + r"[ .]", message)
    option, pair = shlex.split(flag)
    options = {option.removeprefix("--") + "s": dict([pair.split("=")])}
    assert_reads(load(content, **options).units[None], **expected)


def test_flags_take_an_energy_for_the_power_and_a_measure_for_a_limit(load):
    content = table("time,x,y", P / 4, 0 * ROWS + 0.5)
    columns, measures = {"p_ac": "x", "limited": "y"}, {"p_ac": "Wh", "limited": "kW"}
    result = load(content, columns=columns, measures=measures)
    assert_reads(result.units[None], p_ac=P, limited=P >= 400)


def test_users_add_names_and_layouts(load):
    content = table("time,Omvormer 1 vermogen,Omvormer 2 vermogen,Zon", P / 1000, P / 500, G)
    names = {"p_ac": ["Vermogen"], "device": ["omvormer"], "irradiance": ["zon"]}
    layout = FileLayout(name="Mine", has=["Zon"], measures={"p_ac": "kW"})
    result = load(content, names=names, layouts=[layout])
    assert_reads(result.units["Omvormer 2"], p_ac=2 * P, irradiance=G)
    assert not result.says("assumed")


def test_the_fields_of_a_live_source():
    assert field_meaning("Pac", "kW") == Field("p_ac", 1000)
    assert field_meaning("inv1_mppt2_voltage") == Field("v_pv", device="inv1/dc2")
    assert field_meaning("battery_power") is None
