"""COMTRADE records: a .cfg file with its .dat file, or one .cff file."""

import io
import re
from collections.abc import Iterator
from datetime import UTC
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pvsentry.schemas.durations import NS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.reading import ReadOptions
from pvsentry.streams.readers import limits
from pvsentry.streams.readers.blocks import Block
from pvsentry.streams.readers.clock import user_zone
from pvsentry.streams.readers.columns import stated_measure
from pvsentry.streams.readers.comtrade_circuits import find_circuits
from pvsentry.streams.readers.comtrade_config import SAMPLE_TYPES, Analog, parse_config
from pvsentry.streams.readers.dates import NO_TIME
from pvsentry.streams.readers.measures import Measure, parse_measure
from pvsentry.streams.readers.recording import Origin, Progress, assumed_utc
from pvsentry.streams.readers.table import Notify, quote
from pvsentry.streams.readers.zones import WallClock

PIECE_BYTES = 2**22
_CONFIG_BYTES = 2**22
_MISSING = {"1991": 999_999, "1999": 99_999}
_SAMPLES_A_CYCLE = 4
"""With fewer, a section holds RMS values or the like, and no waveform."""

Samples = Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]
"""Runs of time stamps, and of samples with a column for each analog channel."""


class ComtradeRecording:
    slow = False

    def __init__(self, config: Path, data: Path, options: ReadOptions, notify: Notify) -> None:
        self._source, self._data, self._options, self._notify = str(config), data, options, notify
        limits.require_size(str(data), data.stat().st_size, limits.FILE_BYTES)
        with config.open("rb") as file:
            written = file.read(_CONFIG_BYTES)
        self._data_start = 0
        if config == data:
            written, self._data_start = _split_combined(self._source, written)
        self._config = parse_config(self._source, _decode(written, options.encoding), options)
        self._circuits = find_circuits(self._source, self._config.analogs, options, notify)
        used = {analog for circuit in self._circuits.values() for analog in circuit.values()}
        self.format = f"COMTRADE {self._config.revision}, {self._config.sample_type.lower()}"
        self.unused = [analog.name for analog in self._config.analogs if analog not in used]

    def origins(self, unit: str | None) -> dict[str, Origin]:
        return {
            channel: Origin(analog.name, self._measure(channel, analog).symbol or None)
            for channel, analog in self._circuits[unit].items()
        }

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        config = self._config
        start = self._start()
        before = 0
        for stamps, samples in self._binary() if SAMPLE_TYPES[config.sample_type] else self._text():
            room = config.samples - before if config.samples else len(stamps)
            if room < len(stamps):
                self._notify(
                    f"{self._data} has more than the {config.samples:,} samples that its "
                    "configuration counts. The rest are not read."
                )
            times, keep = self._times(before, stamps[:room])
            before += len(times)
            for unit, circuit in self._circuits.items() if keep.any() else ():
                values = [self._values(c, a, samples[:room, a.index]) for c, a in circuit.items()]
                yield Block(unit, start + times[keep], tuple(circuit), np.stack(values)[:, keep])
            if progress:
                progress(before / max(config.samples, before, 1))
            if room < len(stamps):
                break
        if not before:
            raise InputError(f"{self._data} has no samples. Fetch the record again.")
        if before < config.samples:
            self._notify(f"{self._data} ends after {before:,} of its {config.samples:,} samples.")

    def _start(self) -> int:
        if self._config.start.local[0] and self._options.timezone is None:
            self._notify(assumed_utc(self._source))
        start = WallClock(user_zone(self._options) or UTC).to_utc(self._config.start)[0]
        if start == NO_TIME:
            raise InputError(
                f"{self._source} starts at a time that clocks in {self._options.timezone} leave "
                "out. If the recorder keeps standard time, give an offset: --timezone +01:00."
            )
        return int(start)

    def _times(
        self, before: int, stamps: NDArray[np.float64]
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Nanoseconds from the first sample, and which samples are of a waveform."""
        config = self._config
        if not config.rates:
            if not (abs(stamps * config.tick) < 1e18).all():
                raise InputError(
                    f"{self._source} gives no sample rate, and some samples have no time stamp. "
                    "Put the rate in the configuration."
                )
            return np.rint(stamps * config.tick).astype(np.int64), np.ones(len(stamps), bool)
        rates, lasts = (np.array(column) for column in zip(*config.rates, strict=True))
        # The step after a sample is that of its own section.
        anchors = np.concatenate([[0], lasts[:-1]]) + 1
        origins = np.concatenate([[0], np.cumsum((lasts + 1 - anchors) / rates)[:-1]])
        numbers = before + 1 + np.arange(len(stamps))
        section = np.minimum(np.searchsorted(lasts, numbers), len(lasts) - 1)
        seconds = origins[section] + (numbers - anchors[section]) / rates[section]
        waveform = rates >= _SAMPLES_A_CYCLE * config.frequency
        if not waveform.any():
            waveform[:] = True
        if not waveform.all():
            self._notify(
                f"{self._source}: the sections at {rates[~waveform].max():g} samples a second "
                "are too slow to hold waveforms, and are left out."
            )
        return np.rint(seconds * NS).astype(np.int64), waveform[section]

    def _measure(self, channel: str, analog: Analog) -> Measure:
        stated = stated_measure(self._options, channel)
        return stated or parse_measure(analog.measure) or Measure("", "")

    def _values(
        self, channel: str, analog: Analog, samples: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        measure = self._measure(channel, analog)
        return (samples * analog.gain + analog.offset) * measure.scale + measure.offset

    def _binary(self) -> Samples:
        config = self._config
        kind = np.dtype(SAMPLE_TYPES[config.sample_type])
        record = np.dtype(
            [
                ("number", "<u4"),
                ("stamp", "<u4"),
                ("analogs", kind, (len(config.analogs),)),
                ("statuses", "<u2", (-(-config.digitals // 16),)),
            ]
        )
        with self._data.open("rb") as file:
            file.seek(self._data_start)
            while written := file.read(max(PIECE_BYTES // record.itemsize, 3) * record.itemsize):
                records = np.frombuffer(written, record, len(written) // record.itemsize)
                # Records of another length than the configuration says would be read as noise.
                if len(records) > 2 and (np.diff(records["number"]) > 1).mean() > 0.5:
                    raise InputError(
                        f"{self._data} does not have the channels or the sample type that "
                        f"{self._source} gives. Check that the two are of one record."
                    )
                samples = records["analogs"].astype(np.float64)
                if kind.kind == "i":
                    samples[records["analogs"] == np.iinfo(kind).min] = np.nan
                yield np.where(records["stamp"] == 2**32 - 1, np.nan, records["stamp"]), samples

    def _text(self) -> Samples:
        with (
            self._data.open("rb") as file,
            io.TextIOWrapper(file, "utf-8-sig", errors="replace") as text,
        ):
            file.seek(self._data_start)
            rows = self._rows(text)
            while part := list(islice(rows, PIECE_BYTES // 32 // len(self._config.analogs) + 1)):
                table = np.array(part)
                samples = table[:, 1:]
                # 1991 marks a missing value with six nines, and 1999 with five. Recorders mix
                # them up, so either is a value only within the channel's stated range.
                marked = (samples == 999_999) | (samples == 99_999)
                stated = np.array([analog.most for analog in self._config.analogs])
                own = samples == _MISSING.get(self._config.revision)
                samples[own | (marked & (samples > stated))] = np.nan
                yield table[:, 0], samples

    def _rows(self, text: io.TextIOWrapper) -> Iterator[list[float]]:
        width = 2 + len(self._config.analogs)
        lines = iter(lambda: text.readline(limits.LINE_LENGTH), "")
        for number, line in enumerate(lines, start=1):
            cells = line.strip("\x1a \n").split(",")
            cut_short = not line.endswith("\n") and len(line) < limits.LINE_LENGTH
            if cells == [""] or (cut_short and len(cells) < width):
                continue
            try:
                row = [float(cell.strip() or "nan") for cell in cells[1:width]]
            except ValueError:
                row = []
            if len(row) != width - 1:
                raise InputError(
                    f"{self._data}, sample {number}: {quote(line.strip())} is not a time stamp and "
                    f"{width - 2} numbers, as {self._source} says. Fetch the record again."
                )
            yield row


def _split_combined(source: str, written: bytes) -> tuple[bytes, int]:
    """A .cff file's configuration, and where its data start."""
    marks = list(re.finditer(rb"--- *file type: *([a-z]+)[^\r\n]*\r?\n", written, re.IGNORECASE))
    kinds = [mark[1].upper() for mark in marks]
    if kinds[:1] != [b"CFG"] or b"DAT" not in kinds:
        raise InputError(f"{source} lacks its CFG or DAT section. Fetch the record again.")
    return written[marks[0].end() : marks[1].start()], marks[kinds.index(b"DAT")].end()


def _decode(written: bytes, named: str | None) -> str:
    """Only names depend on the encoding, so a wrong guess changes no value."""
    if written[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return written.decode("utf-16", "replace")
    if named:
        return written.decode(named, "replace")
    for encoding in ("utf-8-sig", "gb2312"):
        try:
            return written.decode(encoding)
        except UnicodeError:
            continue
    return written.decode("cp1252", "replace")
