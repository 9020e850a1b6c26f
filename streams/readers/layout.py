"""Sorts a table's columns into units: one for each inverter or MPPT input that has its own."""

from collections import defaultdict
from dataclasses import replace

from pvsentry.schemas.channels import CURRENTS, UNITS, VOLTAGES
from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.columns import ARRAY, MAPPED_RANK, Column
from pvsentry.streams.readers.names import VAGUE_RANK
from pvsentry.streams.readers.table import Notify, Table, quote, quote_all

Layout = dict[str, dict[str, Column]]
"""Each unit's column for each of its channels. A lone unit's name is empty."""

Scope = tuple[str, str]
"""A device and one of its inputs. Either may be empty."""

_OTHERWISE = {"i_pv": "i_a", "v_pv": "v_a", "p_ac": "p_dc", "t_ambient": "t_module"}
"""What else a vague name may mean."""
_WEATHER = ("irradiance", "t_module", "t_ambient")


def no_channels(table: Table) -> InputError:
    return InputError(
        f"{table.source} has no column that is known as a channel. Monitoring needs i_pv and v_pv, "
        "or the waveforms i_a to v_c: name them with --column i_pv=NAME and so on. "
        f"The columns are {table.listing()}."
    )


def lay_out(table: Table, columns: list[Column], slow: bool, notify: Notify) -> Layout:
    """`slow` says that the rows are too far apart to be waveforms."""
    columns = _plausible(columns, slow)
    if not columns:
        raise no_channels(table)
    scopes = _scopes(table, columns)
    devices = {device for device, _ in scopes}
    by_scope = _by_scope(columns, scopes)
    layout = {}
    for device, own in scopes:
        chosen = {}
        for channel in UNITS:
            places = [(device, own), (device, ""), ("", own), ("", "")]
            if len(scopes) > 1 and channel in ("i_pv", "p_dc"):
                # A total is not one input's share.
                places = places[:1]
            elif len(devices) > 1 and channel not in (*_WEATHER, "limited"):
                places = places[:2]
            for place in places:
                if rivals := by_scope.get((channel, *place)):
                    chosen[channel] = _choose(table, rivals, notify)
                    break
        name = "/".join(filter(None, (device, f"dc{own}" if own.isdigit() else own)))
        layout[(name or "total") if len(scopes) > 1 else ""] = _with_array_voltage(chosen, slow)
    return layout


def _by_scope(columns: list[Column], scopes: list[Scope]) -> dict[tuple[str, ...], list[Column]]:
    """The columns for each channel, device and input."""
    devices, inputs = map(set, zip(*scopes, strict=True))
    totals = {(c.channel, c.device) for c in columns if not c.input}
    numbers = defaultdict(set)
    for column in columns:
        numbers[column.channel, column.rank].add(column.input)
    found: dict[tuple[str, ...], list[Column]] = defaultdict(list)
    for column in columns:
        device, own = column.device, column.input
        if column.channel in _WEATHER:
            # Sensors numbered otherwise than the inputs, or on no known device, serve every unit.
            paired = len(devices) == 1 and numbers[column.channel, column.rank] == inputs
            device, own = device if device in devices else "", own if paired else ""
        elif column.channel not in ARRAY and own and (column.channel, device) in totals:
            # Beside a total, a number is a phase's.
            continue
        found[column.channel, device, own].append(column)
    return found


def _plausible(columns: list[Column], slow: bool) -> list[Column]:
    if slow:
        # Slow phase values are RMS, which no detector takes.
        columns = [c for c in columns if c.channel not in CURRENTS + VOLTAGES or c.rank <= 0]
    sure = {column.channel for column in columns if column.rank != VAGUE_RANK}
    if sure & set(ARRAY[:3]):
        sure |= set(ARRAY)
    return [c for c in columns if c.rank != VAGUE_RANK or (slow and c.channel not in sure)]


def _scopes(table: Table, columns: list[Column]) -> list[Scope]:
    def having(*channels: str) -> dict[Scope, None]:
        return {(c.device, c.input): None for c in columns if c.channel in channels}

    currents, voltages = having("i_pv"), having("v_pv", "v_dc")
    whole = [
        (device, own)
        for device, own in currents
        if any(scope in voltages for scope in ((device, own), (device, ""), ("", "")))
    ]
    if currents and voltages and not whole:
        names = (table.title(c.index) for c in columns if c.channel in ARRAY[:3])
        raise InputError(
            f"{table.source}: it is unclear which current goes with which voltage among "
            f"{quote_all(names)}. Choose with --column i_pv=NAME --column v_pv=NAME."
        )
    devices = {(c.device, ""): None for c in columns if c.channel not in _WEATHER}
    return whole or list(currents or voltages or having("p_dc") or devices) or [("", "")]


def _choose(table: Table, rivals: list[Column], notify: Notify) -> Column:
    best = min(rivals, key=lambda c: (c.rank, len(c.input), c.input, c.index))
    title = quote(table.title(best.index))
    if sum(rival.rank == best.rank for rival in rivals) > 1:
        notify(
            f"{table.source} has {len(rivals)} columns for {best.channel}, and {title} is used. "
            f"--column {best.channel}=NAME chooses another."
        )
    if best.rank == VAGUE_RANK:
        other = _OTHERWISE[best.channel]
        notify(
            f"{table.source}: {title} does not say what it measures, and is read as "
            f"{best.channel}. If it is something else, give --column {other}={title}."
        )
    return best


def _with_array_voltage(chosen: dict[str, Column], slow: bool) -> dict[str, Column]:
    """Loggers call the array's voltage and current `v_dc` and `i_dc`. Beside `v_pv`, or beside
    a fast `i_pv`, `v_dc` is the inverter's DC link."""
    voltage, current = chosen.get("v_dc"), chosen.get("i_pv")
    if voltage is None or "v_pv" in chosen or voltage.rank in (MAPPED_RANK, -1):
        return chosen
    if current is None or (current.rank == voltage.rank == 0 and not slow):
        return chosen
    chosen = {**chosen, "v_pv": replace(voltage, channel="v_pv")}
    return {
        channel: chosen[channel] for channel in UNITS if channel in chosen and channel != "v_dc"
    }
