"""Sorts a table's columns into units: each inverter, and each input of one that has several."""

from collections import defaultdict
from dataclasses import replace

from pvsentry.schemas.channels import CURRENTS, UNITS, VOLTAGES, WEATHER
from pvsentry.schemas.errors import InputError
from pvsentry.streams.readers.columns import ARRAY, MAPPED_RANK, Column
from pvsentry.streams.readers.table import Notify, Table, quote, quote_all
from pvsentry.streams.readers.vocabulary import LINK_RANK, VAGUE_RANK

Layout = dict[str, dict[str, Column]]
"""Each unit's column for each of its channels. A lone inverter's name is empty."""

Scope = tuple[str, str]
"""A device and one of its inputs. Either may be empty."""

_OTHERWISE = {"i_pv": "i_a", "v_pv": "v_a", "p_ac": "p_dc", "t_ambient": "t_module"}
"""What else a vague name may mean."""
_DELIVERED = ("p_ac", "energy")


class NoChannels(InputError):
    """The table holds no measurements that are known."""


def no_channels(table: Table) -> NoChannels:
    return NoChannels(
        f"{table.source} has no column that is known as a channel. Monitoring needs i_pv and v_pv, "
        "a power, an energy, or the waveforms i_a to v_c: name them with --column p_ac=NAME and "
        f"so on. The columns are {table.listing()}."
    )


def input_name(own: str) -> str:
    return f"dc{own}" if own.isdigit() else own


def inverter_of(layout: Layout, name: str) -> str | None:
    """The name of the inverter that a unit is an input of, whether or not that is a unit."""
    own = next((c.input for c in layout[name].values() if c.channel in ARRAY and c.input), "")
    if own and name.rpartition("/")[2] == input_name(own):
        return name.rpartition("/")[0]
    return None


def lay_out(table: Table, columns: list[Column], slow: bool, notify: Notify) -> Layout:
    """`slow` says that the rows are too far apart to be waveforms."""
    columns = _numbered_inverters(_plausible(columns, slow))
    if not columns:
        raise no_channels(table)
    scopes = _scopes(table, columns, slow)
    inputs: dict[str, list[str]] = defaultdict(list)
    for device, own in scopes:
        inputs[device].append(own)
    by_scope = _by_scope(columns, scopes)
    layout, doubts = {}, defaultdict(list)
    for device, own in scopes:
        chosen, shares = {}, len(inputs[device]) > 1
        for channel in UNITS:
            places = [(device, own), (device, own.rpartition(".")[0]), (device, "")]
            places += [("", own), ("", "")]
            if shares and (channel in ("i_pv", "p_dc") or (slow and channel in _DELIVERED)):
                # A total is not one input's share.
                places = places[:1]
            elif len(inputs) > 1 and channel not in (*WEATHER, "limited"):
                places = places[:3]
            if rivals := next(filter(None, (by_scope.get((channel, *p)) for p in places)), None):
                chosen[channel] = best = min(rivals, key=_preference)
                if sum(rival.rank == best.rank for rival in rivals) > 1 and channel != "energy":
                    doubts[channel, len(rivals)].append(best.index)
                if best.rank == VAGUE_RANK and channel in _OTHERWISE:
                    doubts[channel, 0].append(best.index)
        name = (device if len(inputs) > 1 else "", input_name(own) if shares else "")
        layout["/".join(filter(None, name))] = _with_array_voltage(chosen, slow)
    for (channel, rivalry), indices in doubts.items():
        notify(_doubt(table, channel, rivalry, list(dict.fromkeys(indices))))
    return layout


def _preference(column: Column) -> tuple[int, int, str, int]:
    return column.rank, len(column.input), column.input, column.index


def _doubt(table: Table, channel: str, rivals: int, chosen: list[int]) -> str:
    title = quote(table.title(chosen[0]))
    if rivals:
        return (
            f"{table.source} has {rivals} columns for {channel}, and {title} is used. "
            f"--column {channel}=NAME chooses another."
        )
    if len(chosen) > 1:
        return (
            f"{table.source}: {quote_all(map(table.title, chosen), 2)} do not say what they "
            f"measure, and are read as {channel}. If they are something else, rename them."
        )
    return (
        f"{table.source}: {title} does not say what it measures, and is read as {channel}. "
        f"If it is something else, give --column {_OTHERWISE[channel]}={title}."
    )


def _by_scope(columns: list[Column], scopes: list[Scope]) -> dict[tuple[str, ...], list[Column]]:
    """The columns for each channel, device and input."""
    devices, inputs = map(set, zip(*scopes, strict=True))
    numbers = defaultdict(set)
    for column in columns:
        numbers[column.channel, column.rank].add(column.input)
    found: dict[tuple[str, ...], list[Column]] = defaultdict(list)
    for column in columns:
        device, own = column.device, column.input
        if column.channel in WEATHER:
            # Sensors numbered otherwise than the inputs, or on no known device, serve every unit.
            paired = len(devices) == 1 and numbers[column.channel, column.rank] == inputs - {""}
            device, own = device if device in devices else "", own if paired else ""
        found[column.channel, device, own].append(column)
    for channel in WEATHER:
        # One device's sensor serves those that have none.
        found.setdefault((channel, "", ""), [c for c in columns if c.channel == channel][:1])
    return found


def _plausible(columns: list[Column], slow: bool) -> list[Column]:
    if slow:
        # Slow phase values are RMS, which no detector takes.
        columns = [c for c in columns if c.channel not in CURRENTS + VOLTAGES or c.rank <= 0]
    sure = {column.channel for column in columns if column.rank != VAGUE_RANK}
    # A sure total does not stand for the inverters beside it.
    if {c.rank for c in columns if c.device and c.channel == "p_ac"} == {VAGUE_RANK}:
        sure.discard("p_ac")
    if sure & set(ARRAY[:3]):
        sure |= set(ARRAY)
    columns = [c for c in columns if c.rank != VAGUE_RANK or (slow and c.channel not in sure)]
    totals = {(c.channel, c.device) for c in columns if not c.input}
    # Beside a total, a number is a phase's.
    return [
        c
        for c in columns
        if not c.input or c.channel in ARRAY + WEATHER or (c.channel, c.device) not in totals
    ]


def _numbered_inverters(columns: list[Column]) -> list[Column]:
    """In `ac_power_1` and `ac_power_2` with no DC values, the numbers are inverters'."""
    if any(column.channel in ARRAY for column in columns):
        return columns
    return [
        replace(c, device="/".join(filter(None, (c.device, f"inv{c.input}"))), input="")
        if c.input and c.channel not in WEATHER
        else c
        for c in columns
    ]


def _scopes(table: Table, columns: list[Column], slow: bool) -> list[Scope]:
    having: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for column in columns:
        if column.channel not in (*WEATHER, "limited"):
            having[column.device][column.channel][column.input] = None
    if len(having) > 2 or (len(having) == 2 and not having.get("", {}).keys() & set(ARRAY)):
        # Beside named devices, a column of no device is their total.
        having.pop("", None)
    scopes = []
    for device, own in having.items():
        currents, voltages = own["i_pv"], own["v_pv"] | own["v_dc"]
        sources = [{number, number.rpartition(".")[0], ""} for number in currents]
        if currents and voltages and not any(voltages.keys() & source for source in sources):
            names = (table.title(c.index) for c in columns if c.channel in ARRAY[:3])
            raise InputError(
                f"{table.source}: it is unclear which current goes with which voltage among "
                f"{quote_all(names)}. Choose with --column i_pv=NAME --column v_pv=NAME."
            )
        numbered = (list(filter(None, each)) for each in (currents, own["p_dc"], voltages))
        inputs = [] if list(currents) == [""] else next(filter(None, numbered), [])
        if not currents and not own["p_dc"] and (own["p_ac"] or own["energy"]):
            inputs = []  # A voltage alone cannot be judged.
        delivers = slow and any("" in own[channel] for channel in _DELIVERED)
        if not inputs or "" in currents or (len(inputs) > 1 and delivers):
            inputs = [*inputs, ""]
        scopes += [(device, number) for number in inputs]
    return scopes or [("", "")]


def _with_array_voltage(chosen: dict[str, Column], slow: bool) -> dict[str, Column]:
    """Loggers call the array's voltage and current `v_dc` and `i_dc`. Beside `v_pv`, or beside
    a fast `i_pv`, `v_dc` is the inverter's DC link."""
    voltage, current = chosen.get("v_dc"), chosen.get("i_pv")
    if voltage is None or "v_pv" in chosen or voltage.rank in (MAPPED_RANK, LINK_RANK):
        return chosen
    if not (slow and "p_dc" in chosen) and (
        current is None or (current.rank == voltage.rank == 0 and not slow)
    ):
        return chosen
    chosen = {**chosen, "v_pv": replace(voltage, channel="v_pv")}
    return {
        channel: chosen[channel] for channel in UNITS if channel in chosen and channel != "v_dc"
    }
