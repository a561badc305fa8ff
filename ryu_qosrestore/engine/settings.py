"""The controller's settings: the `[qosrestore]` section of an INI file."""

import configparser
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    ValidationError,
    field_serializer,
    model_validator,
)

from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.dataplane.rules.layout import Options
from ryu_qosrestore.engine.webhook_url import WebhookUrl, parse_webhook_url, signing_key
from ryu_qosrestore.formats.text import located, read_text
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.loopback import is_loopback
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.overhead import DEFAULT_BFD_S
from ryu_qosrestore.model.quantities import DURATION, parse_rate, parse_time
from ryu_qosrestore.routing.costs import COST_POLICIES, DEFAULT_COSTS
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, router_names
from ryu_qosrestore.store.url import PostgresUrl, is_url

SECTION = "qosrestore"
_FILES = ("database", "classes", "lab_socket", "tls_cert", "tls_key", "openflow_ca", "webhook_ca")
SECRETS = {"token", "read_token", "webhook_secret"}
_HTTP_URL = re.compile(
    r"https?://([\w.-]{1,253}|\[[0-9A-Fa-f:.]+\])(:(?P<port>\d{1,5}))?(/[\w.~%/-]{0,255})?",
    re.ASCII,
)


def _text_as(parse: Callable[[str], Any], none: str | None = None) -> BeforeValidator:
    def convert(value: object) -> Any:
        if not isinstance(value, str):
            return value
        return None if value.strip().lower() == none else parse(value)

    return BeforeValidator(convert)


def _duration(text: str) -> float:
    return float(DURATION.read(text, ""))


def _share(text: str) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*%", text.strip(), re.ASCII)
    if not found or not 0.1 <= float(found[1]) < 100:
        raise InputError("write a percentage from 0.1% up to 99%, or off")
    return float(found[1]) / 100


def _database(text: str) -> PostgresUrl | str:
    return PostgresUrl(text) if is_url(text) else text


def _secret(text: str) -> str:
    signing_key(text)
    return text


def _http_url(text: str) -> str:
    """It goes into a Location header as it is."""
    found = _HTTP_URL.fullmatch(text.strip())
    if not found or not 0 < int(found["port"] or 80) < 65536:
        raise InputError("write http://HOST:PORT or https://HOST:PORT, with no user or query")
    return found[0]


Time = Annotated[float, _text_as(parse_time), Field(gt=0)]
TimeOrOff = Annotated[Annotated[float, Field(ge=0.001)] | None, _text_as(parse_time, "off")]
TcpPort = Annotated[int, Field(ge=1, le=65535)]
Count = Annotated[int, Field(ge=1)]
Token = Annotated[str, Field(pattern=r"^[!-~]+$")]


class Settings(BaseModel):
    """docs/operations.md says what each one does. Times are seconds here."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    topology: str | None = None
    default_capacity: Annotated[int, _text_as(parse_rate), Field(gt=0)] = 1_000_000_000
    default_delay: Annotated[float, _text_as(parse_time), Field(ge=0)] = 0.001
    declared_links_only: bool = False
    database: Annotated[InstanceOf[PostgresUrl] | Path | None, _text_as(_database)] = None
    advertised_url: Annotated[str | None, _text_as(_http_url)] = None
    classes: Path | None = None
    idle_timeout: Time = 30.0

    openflow_host: str = "127.0.0.1"
    openflow_port: TcpPort = 6653
    openflow_tls: bool = False
    openflow_ca: Path | None = None
    http_host: str = "127.0.0.1"
    http_port: TcpPort = 8080
    http_fd: int | None = None
    http_tls: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None
    token: Token | None = Field(None, repr=False)
    read_token: Token | None = Field(None, repr=False)
    lab_socket: Path | None = None

    webhook: Annotated[InstanceOf[WebhookUrl] | None, _text_as(parse_webhook_url)] = None
    webhook_secret: Annotated[str | None, _text_as(_secret)] = Field(None, repr=False)
    webhook_ca: Path | None = None
    webhook_timeout: Annotated[Time, Field(le=600)] = 10.0
    webhook_queue: Annotated[Count, Field(le=10_000_000)] = 50_000

    router: str = DEFAULT_ROUTER
    costs: str = DEFAULT_COSTS
    time_limit: Time | None = None
    make_room: bool = False

    best_effort: bool = True
    meters: bool = True
    policer_slack: Annotated[float, _text_as(parse_time), Field(ge=0)] = 0.05
    ovsdb: str | None = None
    queues: bool = True
    bfd: TimeOrOff = DEFAULT_BFD_S
    failover: bool = True
    local_failover: bool = True
    dedicated_failover: Literal["controller", "switch"] = "controller"
    revert_after: Annotated[float | None, _text_as(parse_time, "never")] = 10.0

    probe_interval: Time = 1.0
    switch_timeout: Time = 3.0
    audit_interval: TimeOrOff = 300.0
    stats_interval: Time = 5.0
    max_loss: Annotated[Annotated[float, Field(ge=0.001, lt=1)] | None, _text_as(_share, "off")] = (
        0.002
    )
    keep_history: Annotated[float, _text_as(_duration), Field(gt=0)] = 400 * 86_400.0
    max_connections: Count = 50_000
    max_queued: Count = 256
    max_subscribers: Count = 32
    labels_per_switch: Annotated[int, Field(ge=3, le=32_752)] = 32_752
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.router not in router_names():
            raise InputError(f"router: {unknown_name('router', self.router, router_names())}")
        if self.costs not in COST_POLICIES:
            raise InputError(f"costs: {unknown_name('cost policy', self.costs, COST_POLICIES)}")
        if not self.token and not is_loopback(self.http_host):
            raise InputError(f"http_host: {self.http_host} is not loopback, so set a token")
        if self.read_token and self.token in (None, self.read_token):
            raise InputError("read_token: it needs a token beside it, and must differ from it")
        if (self.http_tls or self.openflow_tls) and not (self.tls_cert and self.tls_key):
            key = "http_tls" if self.http_tls else "openflow_tls"
            raise InputError(f"{key}: TLS needs both tls_cert and tls_key")
        if self.openflow_ca and not self.openflow_tls:
            raise InputError("openflow_ca: it has no effect without openflow_tls = true")
        if self.webhook_ca and not str(self.webhook).startswith("https:"):
            raise InputError("webhook_ca: it has no effect without an https:// webhook")
        if self.ovsdb:
            scheme, _, place = self.ovsdb_address(1, "::1").partition(":")
            has_port = re.fullmatch(r".*:[0-9]{1,5}", place) and int(place.split(":")[-1]) < 65536
            if "{" in place or not ((scheme == "unix" and place) or (scheme == "tcp" and has_port)):
                raise InputError(
                    "ovsdb: write unix:PATH or tcp:HOST:PORT, with {dpid} or {address}"
                )
        return self

    @field_serializer("database", "webhook", when_used="json-unless-none")
    def _without_password(self, place: PostgresUrl | WebhookUrl | Path) -> str:
        return str(place)

    @property
    def url(self) -> str:
        """Where a standby sends clients while this controller is the active."""
        host = os.uname().nodename if self.http_host in ("0.0.0.0", "::") else self.http_host
        place = f"[{host}]" if ":" in host else host
        own = f"http{'s' if self.http_tls else ''}://{place}:{self.http_port}"
        return (self.advertised_url or own).rstrip("/")

    def cautions(self) -> list[str]:
        """What is valid, but may not be meant."""
        if self.webhook and not self.webhook_secret:
            return ["no webhook_secret is set, so whoever knows the webhook's URL can sign events"]
        return []

    def ovsdb_address(self, dpid: int, address: str) -> str:
        return (self.ovsdb or "").replace("{dpid}", str(dpid)).replace("{address}", address)

    def policy(self) -> Policy:
        return Policy(
            default_capacity_bps=self.default_capacity,
            default_delay_s=self.default_delay,
            declared_links_only=self.declared_links_only,
            probe_interval_s=self.probe_interval,
            bfd_interval_s=self.bfd if self.ovsdb else None,
            failover=self.failover,
            local_failover=self.failover and self.local_failover,
            dedicated_in_switches=self.failover and self.dedicated_failover == "switch",
            revert_after_s=self.revert_after,
            durable=self.database is not None,
            router=self.router,
            time_limit_s=self.time_limit,
            make_room=self.make_room,
            max_queued=self.max_queued,
            max_connections=self.max_connections,
            ids_per_switch=self.labels_per_switch,
        )

    def options(self) -> Options:
        return Options(
            meters=self.meters,
            ovsdb=self.ovsdb is not None,
            queues=self.queues and self.ovsdb is not None,
            best_effort=self.best_effort,
            policer_slack_s=self.policer_slack,
        )


def load_settings(
    files: Iterable[Path] = (), overrides: Mapping[str, str] | None = None
) -> Settings:
    """Later files win over earlier ones, and `overrides` over all."""
    values: dict[str, str] = {}
    came_from: dict[str, str] = {}
    for source, found in (*((f"{f}: ", _read_file(f)) for f in files), ("", overrides or {})):
        for key, value in found.items():
            if key not in Settings.model_fields:
                raise InputError(source + unknown_name("setting", key, Settings.model_fields))
            values[key], came_from[key] = value, source
    try:
        return Settings.model_validate({key: value for key, value in values.items() if value})
    except ValidationError as failure:
        error = failure.errors()[0]
        cause = error["msg"].removeprefix("Value error, ")
        text = f"{error['loc'][0]}: {cause}" if error["loc"] else cause
        raise InputError(came_from.get(text.partition(":")[0], "") + text) from None


def place_of(key: str, files: Sequence[Path]) -> str:
    """A setting and the file that has the last word on it, to put before a complaint."""
    return next((f"{file}: {key}" for file in reversed(files) if key in _read_file(file)), key)


def _read_file(path: Path) -> dict[str, str]:
    # [DEFAULT] is Ryu's own section, and must not leak into ours.
    parser = configparser.ConfigParser(
        interpolation=None, default_section="\0", inline_comment_prefixes=("#",)
    )
    try:
        with located(path):
            parser.read_string(read_text(path), str(path))
    except configparser.Error as error:
        raise InputError(f"{path}: {_syntax_fault(error)}") from None
    sections = [name for name in parser.sections() if name.strip().lower() == SECTION]
    # Other sections may be other apps', but a file with none of ours is a mistake.
    others = [name for name in parser.sections() if name == "DEFAULT" or not sections]
    if strays := {key for name in others for key in parser[name]} & Settings.model_fields.keys():
        raise InputError(f"{path}: {min(strays)} must stand in the [{SECTION}] section")
    values = {key: _unquoted(value) for name in sections for key, value in parser[name].items()}
    for key, value in values.items():
        if key == "database" and is_url(value):
            continue
        if value and (key in _FILES or (key == "topology" and os.path.exists(path.parent / value))):
            values[key] = str(path.parent / value)
    return values


def _syntax_fault(error: configparser.Error) -> str:
    """configparser's own messages quote the line, which may hold a token."""
    match error:
        case configparser.MissingSectionHeaderError():
            return f"line {error.lineno}: expected [{SECTION}] before the first setting"
        case configparser.ParsingError():
            return f"line {error.errors[0][0]}: expected KEY = VALUE"
        case configparser.DuplicateOptionError():
            return f"line {error.lineno}: {error.option} is set twice"
        case configparser.DuplicateSectionError():
            return f"line {error.lineno}: [{error.section}] appears twice"
    return error.message


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'" else value
