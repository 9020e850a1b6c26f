"""The tables of plant.toml for live equipment: `[[sources]]`, `[maps.NAME]` and `[run]`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import unquote

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from pvsentry.schemas.channels import UNITS
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.frames import Name
from pvsentry.schemas.settings import Seconds, Section
from pvsentry.schemas.wire import describe

Role = Literal["array", "meter", "battery"]
"""What a unit is. Only an array is judged. `battery` is also the AC side of a hybrid inverter."""
RegisterType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]
RegisterAddress = Annotated[int, Field(ge=0, le=65535)]
Port = Annotated[int, Field(ge=0, le=65535)]

SMALLEST_SPOOL = 100_000
SHORTEST_POLL, LONGEST_POLL = 0.05, 3600.0
PORTS = {"sunspec": 502, "modbus": 502, "mqtt": 1883, "mqtts": 8883, "influx": 8086}
_POLLED = {"every", "timeout"}
_MQTT = {"fields", "unit_key", "username", "password_file", "client_id"}
_OPTIONS = {
    "sunspec": {*_POLLED, "base", "inputs"},
    "modbus": {*_POLLED, "map", "inputs"},
    "mqtt": _MQTT,
    "mqtts": {*_MQTT, "ca_file", "cert_file", "key_file"},
    "influx": {"fields", "unit_key", "token_file", "cert_file", "key_file"},
}
_URL = re.compile(
    r"(?P<scheme>\w+)://(?:(?P<login>[^/]*)@)?(?P<host>[\w.-]*|\[[0-9A-Fa-f:.]+\])"
    r"(?::(?P<port>[0-9]{1,5}))?(?:/(?P<path>[^?]*))?(?:\?(?P<query>.*))?"
)


def _listed(value: Any) -> Any:
    """A URL's query gives a list as `1,2`."""
    return value.split(",") if isinstance(value, str) else value


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def parse_size(value: Any) -> Any:
    """Bytes in `500MB` or `2GB`."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(\d{1,15}\.?\d*)\s*([kMG]?)B?\s*", value, re.IGNORECASE)
    size = float(match[1]) * 1000 ** ("", "K", "M", "G").index(match[2].upper()) if match else 0
    if size < SMALLEST_SPOOL:
        raise InputError(f"{value!r} is no size of 100kB or more. Write one like 500MB or 2GB.")
    return int(size)


Size = Annotated[int, Field(ge=SMALLEST_SPOOL), BeforeValidator(parse_size)]


class Endpoint(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str
    """A Modbus id, or an MQTT topic filter."""
    username: str | None
    password: str | None

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _without_login(url: str) -> str:
    return re.sub(r"^(\w+://)?.*@", r"\1", url).partition("?")[0]


def _parse_url(url: str) -> tuple[Endpoint, dict[str, str]]:
    """Unlike in other URLs, `#` and `+` stand for themselves: they are MQTT's wildcards."""
    match = _URL.fullmatch(url.strip())
    if not match or (scheme := match["scheme"].lower()) not in PORTS:
        raise ValueError(
            "it is no source. Write sunspec://HOST:PORT/ID, "
            "modbus://HOST:PORT/ID, mqtt://HOST:PORT/TOPIC or influx://HOST:PORT"
        )
    host, path = match["host"].strip("[]"), unquote(match["path"] or "")
    port = int(match["port"] or PORTS[scheme])
    username, colon, password = (match["login"] or "").partition(":")
    if scheme == "influx":
        host = host or "127.0.0.1"
        if path:
            raise ValueError("a listener has no path. Write influx://HOST:PORT")
    elif not host:
        raise ValueError(f"the host is missing. Write {scheme}://HOST:PORT/...")
    if any(not 0 < len(label) < 64 for label in host.removesuffix(".").split(".")):
        raise ValueError(f"{host!r} is no host's name or address")
    if port > 65535 or (port == 0 and scheme != "influx"):
        raise ValueError(f"{port} is no port. Give one from 1 to 65535")
    if scheme in ("sunspec", "modbus"):
        path = path.rstrip("/") or "1"
        if not re.fullmatch("[0-9]{1,3}", path) or int(path) > 255:
            raise ValueError(f"{path!r} is no Modbus id. Give a number from 0 to 255")
        path = str(int(path))
    if scheme.startswith("mqtt"):
        if not re.fullmatch(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)", path) or not path:
            raise ValueError("give a topic after the port, as in solar/# or plant/+/state")
    elif username:
        raise ValueError(f"{scheme}:// takes no login. Remove what precedes the @")
    pairs = (pair.partition("=") for pair in (match["query"] or "").split("&") if pair)
    login = unquote(username) or None, unquote(password) if colon else None
    return Endpoint(scheme, host, port, path, *login), {k: unquote(v) for k, _, v in pairs}


class FieldRule(Section):
    """What a field of a message is, where its name does not say."""

    means: str
    """A channel, or any name that the vocabulary knows, such as `pv2_current`. "" is nothing."""
    measure: str | None = None
    scale: float = 1.0

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"means": value} if isinstance(value, str) else value


class Register(Section):
    address: RegisterAddress
    """As sent on the wire, counted from 0."""
    type: RegisterType = "uint16"
    table: Literal["holding", "input"] = "holding"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    scale_address: RegisterAddress | None = None
    """A register that holds a power of ten to multiply by."""
    measure: str | None = None
    missing: tuple[int, ...] | None = None
    """The raw values that mean "no value". By default SunSpec's for the type."""
    true_for: tuple[int, ...] | None = None
    """Makes a flag of a state: 1 for these values, and 0 for any other."""


class SourceConfig(Section):
    url: str = Field(repr=False)
    """Its query may give any other option, as in `?unit=east&every=5s`."""
    unit: Name | None = None
    role: Role | None = None
    ignore: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    """Channels to leave out, such as one that the device gives and does not measure."""
    every: Annotated[Seconds, Field(ge=SHORTEST_POLL, le=LONGEST_POLL)] | None = None
    timeout: Annotated[Seconds, Field(gt=0, le=120)] = 3.0
    base: RegisterAddress | None = None
    inputs: Annotated[tuple[int, ...], BeforeValidator(_listed)] | None = None
    """The DC inputs that have modules, counted from 1. By default those seen to be live."""
    map: str | None = None
    fields: dict[str, FieldRule] = {}  # noqa: RUF012 (pydantic copies it)
    unit_key: str = "unit"
    username: str | None = None
    password_file: Path | None = None
    client_id: str | None = None
    token_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @property
    def endpoint(self) -> Endpoint:
        return _parse_url(self.url)[0]

    @property
    def name(self) -> str:
        """The URL for people to see: it has no password."""
        endpoint = self.endpoint
        return f"{endpoint.scheme}://{endpoint.address}/{endpoint.path}".removesuffix("/")

    @model_validator(mode="before")
    @classmethod
    def _with_query(cls, value: Any) -> Any:
        table = {"url": value} if isinstance(value, str) else value
        if not isinstance(table, dict) or not isinstance(table.get("url"), str):
            return table
        endpoint, query = _parse_url(table["url"])
        known = {"unit", "role", "ignore", *_OPTIONS[endpoint.scheme]}
        if unknown := sorted({*query, *table.keys() - {"url"}} - known):
            raise ValueError(
                f"{endpoint.scheme}:// has no option {unknown[0]!r}. Use {', '.join(sorted(known))}"
            )
        return table | query

    @field_validator("ignore")
    @classmethod
    def _channels(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in UNITS:
                raise ValueError(f"{name!r} is no channel. Choose from {', '.join(UNITS)}")
        return names

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        return self


def parse_source(url: str, like: SourceConfig | None = None) -> SourceConfig:
    """A source from the command line, with the options of `like` where it has none."""
    table = like.model_dump(exclude_unset=True) if like else {}
    try:
        return SourceConfig.model_validate(table | {"url": url})
    except ValidationError as error:
        raise InputError(f"{_without_login(url)}: {describe(error)}.") from None


class RunConfig(Section):
    """What `pvsentry run` starts. Paths count from the folder of plant.toml."""

    data: Path | None = None
    """By default `pvsentry-data`, beside the file."""
    broker: str | None = None
    """By default it runs a Kafka of its own."""
    kafka_port: Annotated[Port, Field(gt=0)] | None = None
    """Of its own Kafka. By default 9092, or any free port if that is taken."""
    partitions: Annotated[int, Field(ge=1, le=10_000)] | None = None
    prefix: str = "pvsentry"
    security: Path | None = None
    retention: Annotated[Seconds, Field(gt=0)] | None = None
    host: str = "127.0.0.1"
    port: Port = 8050
    url: str | None = None
    token_file: Path | None = None
    users: Path | None = None
    silent_after: Annotated[Seconds, Field(gt=0)] | None = None
    audit_key: Path | None = None
    webhooks: Annotated[tuple[str, ...], BeforeValidator(_one_or_more), Field(repr=False)] = ()
    alertmanagers: Annotated[tuple[str, ...], BeforeValidator(_one_or_more), Field(repr=False)] = ()
    history: Annotated[tuple[Path, ...], BeforeValidator(_one_or_more)] = ()
    """Exported files or folders to learn from before the first live reading."""
    model: Path | None = None
    plugins: Annotated[tuple[Path, ...], BeforeValidator(_one_or_more)] = ()
    spool_size: Size = 10**9
    worker_metrics: str | None = None
    collector_metrics: str | None = None
