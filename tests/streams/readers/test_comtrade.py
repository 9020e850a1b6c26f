import struct

import numpy as np
import pytest
from comtrade import Comtrade

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import comtrade
from pvsentry.streams.readers.formats import open_file
from support.data import recording

CHANNELS = [
    *(f"V{phase},{phase},Bus,kV,0.5,1,0,-32767,32767,1,1,P" for phase in "ABC"),
    *(f"I{phase},,Feeder,A,0.25,0,0,-32767,32767,400,5,S" for phase in "ABC"),
]
SAMPLES = np.arange(60).reshape(10, 6) - 20
START = np.datetime64("2024-02-01T10:00:00.25", "ns").astype(np.int64)


def config(kind="BINARY", rates=("1", "1000,10"), channels=CHANNELS, tail=("1",)):
    analogs = [f"{number},{line}" for number, line in enumerate(channels, start=1)]
    start = "01/02/2024,10:00:00.250000"
    counts = f"{len(channels) + 1},{len(channels)}A,1D"
    lines = [
        "Plant,1,1999",
        counts,
        *analogs,
        "1,Trip,,,0",
        "50",
        *rates,
        start,
        start,
        kind,
        *tail,
    ]
    return "\r\n".join(lines).encode() + b"\r\n"


def data(kind="BINARY", samples=SAMPLES):
    rows = [(row + 1, 500 * row, *values, 0) for row, values in enumerate(samples.tolist())]
    if kind == "ASCII":
        return "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
    letter = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[kind]
    return b"".join(struct.pack(f"<II{samples.shape[1]}{letter}H", *row) for row in rows)


@pytest.fixture
def record(tmp_path):
    def record(config, data):
        (tmp_path / "event.DAT").write_bytes(data)
        (tmp_path / "event.cfg").write_bytes(config)
        return tmp_path / "event.cfg"

    return record


@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_samples_become_primary_values(load, record, monkeypatch, tmp_path, kind):
    monkeypatch.setattr(comtrade, "PIECE_BYTES", 70)
    result = load(record(config(kind), data(kind)))
    assert (result["time"] - START).tolist() == list(range(0, 10**7, 10**6))
    np.testing.assert_equal(result["v_b"], (0.5 * SAMPLES[:, 1] + 1) * 1000)
    np.testing.assert_equal(result["i_c"], 0.25 * SAMPLES[:, 5] * 80)
    load(tmp_path / "event.DAT").assert_same(result)

    sections = [b"--- file type: CFG ---\r\n", config(kind), b"--- file type: HDR ---\r\n"]
    sections += [f"--- file type: DAT {kind} ---\r\n".encode(), data(kind)]
    (tmp_path / "event.cff").write_bytes(b"".join(sections))
    load(tmp_path / "event.cff").assert_same(result)


def test_time_stamps_rule_where_there_is_no_rate(load, record):
    result = load(record(config(rates=("0", "0,10"), tail=("2",)), data()))
    assert (result["time"] - START).tolist() == list(range(0, 10**7, 10**6))


def test_slow_sections_are_left_out_and_keep_their_time(load, record):
    result = load(record(config(rates=("3", "1000,3", "50,8", "500,10")), data()))
    assert ((result["time"] - START) / 1e6).tolist() == [0, 1, 2, 103, 105]
    assert result.says("50 samples a second")


def test_a_time_code_gives_the_zone(load, record):
    result = load(record(config(tail=("1", "-5h30,-5h30", "0,0")), data()))
    assert (result.dates[0], result.notices) == ("2024-02-01T15:30:00", [])


def test_missing_and_lost_samples(load, record):
    samples = SAMPLES.copy()
    samples[2, 0] = -32768
    result = load(record(config(), data(samples=samples)[:-5]))
    assert np.isnan(result["v_a"]).tolist() == [row == 2 for row in range(9)]
    assert result.says("ends after 9 of its 10 samples")


def test_each_circuit_is_a_unit_unless_one_is_chosen(load, record):
    second = [line.replace("Feeder", "Spare").replace("I", "I2 I", 1) for line in CHANNELS[3:]]
    samples = np.hstack([SAMPLES, 2 * SAMPLES[:, 3:]])
    path = record(config(channels=CHANNELS + second), data(samples=samples))
    units = load(path).units
    assert list(units) == ["Feeder", "Spare"]
    np.testing.assert_equal(units["Spare"]["i_b"], 2 * units["Feeder"]["i_b"])
    np.testing.assert_equal(load(path, columns={"i_a": "I2 IA"}).units, {None: units["Spare"]})


@pytest.mark.parametrize(
    ("written", "samples", "message"),
    [
        (config()[:60], data(), "line 4 is missing.*an analog channel"),
        (config("BINARY64"), data(), "line 15 has 'BINARY64'"),
        (config(), b"", "no samples"),
        (config(), data("BINARY32"), "the sample type"),
        (config("ASCII"), b"1,0,1,2\r\n", "sample 1: '1,0,1,2'"),
        (config(channels=["Speed,,,rpm,1,0,0,0,1"]), b"", "no phase currents or voltages"),
    ],
    ids=range(6),
)
def test_unusable_records(load, record, written, samples, message):
    with pytest.raises(InputError, match=message):
        load(record(written, samples))


def test_a_configuration_needs_its_data(load, tmp_path):
    (tmp_path / "lone.cfg").write_bytes(config())
    with pytest.raises(InputError, match=r"no lone\.dat beside it"):
        load(tmp_path / "lone.cfg")


@pytest.mark.parametrize(
    ("revision", "mark"), [("", 999_999), (",1999", 99_999), (",1999", 999_999)]
)
def test_the_mark_of_a_missing_value_in_text(load, record, revision, mark):
    samples = SAMPLES.copy()
    samples[4, 1] = mark
    written = config("ASCII").replace(b",1999", revision.encode())
    result = load(record(written, data("ASCII", samples)))
    assert np.flatnonzero(np.isnan(result["v_b"])).tolist() == [4]


@pytest.mark.parametrize("name", ["LINE UL{n}", "UL{p}", "U L{n}", "J2 -V{p}", "LINE_UL{n}-E"])
@pytest.mark.parametrize("phase", ["", "5"])
def test_a_relays_names_for_the_phases(load, record, name, phase):
    names = [name.format(n=n, p=p) for n, p in enumerate("ABC", 1)]
    channels = [f"{own},{phase},,kV,1,0,0,-32767,32767,1,1,P" for own in names]
    channels += [line.replace("U", "I").replace("kV", "A").replace("V", "I") for line in channels]
    result = load(record(config(channels=channels), data()))
    np.testing.assert_equal(result["v_c"], 1000 * SAMPLES[:, 2])
    np.testing.assert_equal(result["i_b"], SAMPLES[:, 4])


def test_real_records_agree_with_the_comtrade_package():
    paths = sorted(recording("waveforms/comtrade").glob("*.cfg"))
    assert paths
    for path in paths:
        theirs = Comtrade(ignore_warnings=True, use_double_precision=True)
        theirs.load(str(path), encoding="gbk")
        ours = open_file(path, ReadOptions(), len)
        blocks = list(ours.blocks())
        blocks = [block for block in blocks if block.unit == blocks[0].unit]
        values = np.hstack([block.values for block in blocks])
        for channel, found in zip(blocks[0].channels, values, strict=True):
            origin = ours.origins(blocks[0].unit)[channel]
            index = [name.strip() for name in theirs.analog_channel_ids].index(origin.column)
            stated = theirs.cfg.analog_channels[index]
            factor = stated.primary / stated.secondary if stated.pors.upper() == "S" else 1
            factor *= 1000 if origin.measure.startswith("k") else 1
            expected = factor * np.array(theirs.analog[index])
            rates, lasts = np.array(theirs.cfg.sample_rates).T
            rate = rates[np.searchsorted(lasts, np.arange(len(expected)) + 1)]
            np.testing.assert_allclose(
                found, expected[(rate == 0) | (rate > 200)], rtol=1e-6, atol=1e-6
            )
