"""A drill as its YAML file describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mininet_scenarios.drills import named
from mininet_scenarios.drills.matches import check_match, spare_ports, whole_ports, with_host_ports
from mininet_scenarios.drills.steps import (
    LONGEST_WAIT_S,
    TAKEOVER_S,
    Step,
    check_faults,
    check_losses,
    parse_step,
    parse_wait,
)
from mininet_scenarios.drills.windows import Windows, parse_windows
from mininet_scenarios.probe import IPV6_EXTRA, SMALLEST_FRAME
from mininet_scenarios.transfer import SMALLEST_TCP_FRAME
from ryu_qosrestore.engine.settings import load_settings
from ryu_qosrestore.formats.documents import load_document, place_of
from ryu_qosrestore.formats.fields import (
    Keys,
    describe,
    parse_list,
    parse_name,
    parse_number,
    parse_whole,
)
from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.topology import BUILT_IN
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.quantities import parse_rate, parse_time
from ryu_qosrestore.model.request import Request

NAMED = {path.stem: path for path in sorted(Path(named.__file__).parent.glob("*.yaml"))}
MOST_CONNECTIONS = 2000
MOST_ROUNDS = 1000
MOST_PACKETS_A_SECOND = 20_000  # about what one Python process can send and count
MOST_SEED = 10**9
TCP_RECOVERY_S = 1.0  # the start of each wait, which is not held against TCP
SHORTEST_TCP_WAIT_S = 2.0

_DRILL_KEYS = (
    *("about", "topology", "link_capacity", "settings", "targets", "rounds", "installed"),
    *("connections", "fill", "seed", "delay_links", "standby", "steps", "promises"),
)
_OPEN_ENDS = {"source": "(open source)", "target": "(open target)"}


@dataclass(frozen=True)
class Subject:
    """A connection under test, and how it sends."""

    request: Request
    place: str | None = None  # "across" or "beside" the target: each round picks its ends
    send: float = 1.0  # times its rate
    bursts: bool = False
    tcp: bool = False  # a transfer that sends all it can, in place of the probe's UDP
    ipv6: bool = False
    by_address: bool = False  # booked between the hosts' addresses, not between their switches
    later: bool = False  # a `book` step books it
    make_room: bool = False
    windows: Windows = ()  # it is booked once for each, with one match

    @property
    def comes_and_goes(self) -> bool:
        return self.later or bool(self.windows)


@dataclass(frozen=True, kw_only=True)
class Promises:
    outage_s: float = 0.05
    share_of_cuts: float = 1.0  # in which `outage_s` must hold
    median_outage_s: float | None = None
    loss: float = 0.0
    duplicates: int | None = None
    reordered: int | None = None
    moves: int | None = None
    tcp_share: float = 0.9  # of its rate
    tcp_pause_s: float | None = None
    takeover_s: dict[str, float] = field(default_factory=TAKEOVER_S.copy)  # by the fault
    repair_s: float | None = None
    return_s: float = 3.0  # of a pre-empted connection, once there is room
    on_time_s: float = 0.2  # of a window's start and end, and after a booking or a return
    locate_s: float = 30.0  # a link that loses packets, from when it began to
    leave_s: float = 60.0


@dataclass(frozen=True, kw_only=True)
class Drill:
    name: str
    about: str
    subjects: tuple[Subject, ...]
    steps: tuple[Step, ...]
    targets: tuple[str, ...] = ("a link",)
    rounds: int | None = None  # by default, one a target
    installed: int = 0  # slow connections are added, up to this many in all
    fill: float | None = None  # random connections book at least this share of the target
    seed: int = 1  # of the first round's; each later round takes the next
    delay_links: bool = False
    standby: bool = False
    topology: str = "isp18"
    link_capacity_bps: int | None = None
    settings: dict[str, str] = field(default_factory=dict)
    promises: Promises = field(default_factory=Promises)


def load_drill(name: str) -> Drill:
    """A named drill, or a file."""
    path = NAMED.get(name, Path(name))
    if not (path.exists() or path.suffix):
        raise InputError(f"{unknown_name('drill', name, NAMED)} (see --list)")
    document = load_document(path)
    with located(path):
        drill = parse_drill(document, path.stem)
    if drill.topology in BUILT_IN:
        return drill
    return replace(drill, topology=str(path.parent / drill.topology))


def parse_drill(document: object, name: str) -> Drill:
    given = Keys(dict.fromkeys(_DRILL_KEYS)).read(document)
    optional: dict[str, Any] = {
        "topology": given.parsed("topology", parse_name, 4096),
        "link_capacity_bps": given.parsed("link_capacity", _capacity),
        "settings": given.parsed("settings", _settings),
        "targets": given.parsed("targets", _targets),
        "rounds": given.parsed("rounds", parse_whole, 1, MOST_ROUNDS),
        "installed": given.parsed("installed", parse_whole, 0, MOST_CONNECTIONS),
        "fill": given.parsed("fill", _percentage),
        "seed": given.parsed("seed", parse_whole, 0, MOST_SEED),
        "delay_links": given.parsed("delay_links", _boolean),
        "standby": given.parsed("standby", _boolean),
        "promises": given.parsed("promises", _promises),
    }
    read = given.parsed if optional["fill"] else given.required
    drill = Drill(
        name=name,
        about=given.parsed("about", parse_name, 500) or "",
        subjects=read("connections", _subjects) or (),
        steps=given.required("steps", _steps),
        **_present(optional),
    )
    check_faults(drill.steps, standby=drill.standby)
    check_losses(drill.steps)
    _check_turns(drill)
    longest_wait_s = max(step.seconds * (step.action == "wait") for step in drill.steps)
    if any(subject.tcp for subject in drill.subjects) and longest_wait_s < SHORTEST_TCP_WAIT_S:
        raise InputError(f"steps: TCP is measured in waits of {SHORTEST_TCP_WAIT_S:g} s or more")
    floods = any(step.action == "flood" for step in drill.steps)
    if floods and any(whole_ports(subject.request) for subject in drill.subjects):
        raise InputError(
            "steps: a host whose whole port is a circuit's cannot flood; give a `vlan`"
        )
    return drill


def _check_turns(drill: Drill) -> None:
    later = {subject.request.id for subject in drill.subjects if subject.later}
    present, never = set[str](), later.copy()
    for number, step in enumerate(drill.steps, start=1):
        if name := step.connection:
            with located(f"steps: step {number}"):
                if name not in later:
                    raise InputError(f"{name!r} is not a connection with `later: true`")
                if (name in present) == (step.action == "book"):
                    raise InputError(
                        f"{name!r} is {'already' if name in present else 'not'} booked"
                    )
            present ^= {name}
            never.discard(name)
    if never:
        raise InputError(f"steps: none books {min(never)!r}, which has `later: true`")
    has_cuts = any(step.action.startswith(("cut", "lose")) for step in drill.steps)
    if has_cuts and any(subject.windows for subject in drill.subjects):
        raise InputError("steps: a drill with `windows` cannot cut, or lose packets")


def _present(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _filled_list(value: object) -> list[Any]:
    if not (items := parse_list(value)):
        raise InputError("the list is empty")
    return items


def _boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, not {describe(value)}")
    return value


def _capacity(value: object) -> int:
    if (capacity_bps := parse_rate(value)) <= 0:
        raise InputError("the capacity must be above zero")
    return capacity_bps


def _targets(value: object) -> tuple[str, ...]:
    names = _filled_list(value) if isinstance(value, list) else [value]
    return tuple(parse_name(name, 300) for name in names)


def _settings(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping) or any(isinstance(v, list | dict) for v in value.values()):
        raise InputError("expected the controller's settings, each with one value")
    settings = {str(key): str(setting) for key, setting in value.items()}
    load_settings(overrides=settings)
    return settings


def _percentage(value: object) -> float:
    if value != 0 and not (isinstance(value, str) and value.endswith("%")):
        raise InputError(f"expected a percentage such as 0.1%, not {describe(value)}")
    return parse_number(str(value).removesuffix("%"), 0, 100) / 100


def _promises(value: object) -> Promises:
    counts = ("duplicates", "reordered", "moves")
    keys = ("outage", "share_of_cuts", "median_outage", "loss", "tcp_rate", "tcp_pause", *counts)
    times = ("takeover", "repair", "return", "on_time", "locate", "leave")
    given = Keys(dict.fromkeys((*keys, *times))).read(value)
    values = {
        "locate_s": given.parsed("locate", parse_wait),
        "leave_s": given.parsed("leave", parse_wait),
        "takeover_s": given.parsed("takeover", _takeover_times),
        "repair_s": given.parsed("repair", parse_time),
        "return_s": given.parsed("return", parse_time),
        "on_time_s": given.parsed("on_time", parse_time),
        "outage_s": given.parsed("outage", parse_time),
        "share_of_cuts": given.parsed("share_of_cuts", _percentage),
        "median_outage_s": given.parsed("median_outage", parse_time),
        "loss": given.parsed("loss", _percentage),
        "tcp_share": given.parsed("tcp_rate", _percentage),
        "tcp_pause_s": given.parsed("tcp_pause", parse_time),
        **{key: given.parsed(key, parse_whole, 0, 10**9) for key in counts},
    }
    return Promises(**_present(values))


def _takeover_times(value: object) -> dict[str, float]:
    """One time for all faults, or a time for some of them."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(TAKEOVER_S, parse_time(value))
    given = Keys(dict.fromkeys(TAKEOVER_S)).read(value)
    return TAKEOVER_S | _present({fault: given.parsed(fault, parse_time) for fault in TAKEOVER_S})


def _steps(value: object) -> tuple[Step, ...]:
    steps = []
    for number, text in enumerate(_filled_list(value), start=1):
        with located(f"step {number}"):
            steps.append(parse_step(text))
    if not any(step.seconds for step in steps):
        raise InputError("with no `wait` step, no traffic would be measured")
    return tuple(steps)


def _subjects(value: object) -> tuple[Subject, ...]:
    subjects: dict[str, Subject] = {}
    for number, entry in enumerate(_filled_list(value), start=1):
        with located(place_of(entry, "connection", number)):
            for subject in _copies(entry, f"connection-{number}"):
                if subjects.setdefault(subject.request.id, subject) is not subject:
                    raise InputError(f"the id {subject.request.id!r} is used twice")
            if len(subjects) > MOST_CONNECTIONS:
                raise InputError(f"a drill has at most {MOST_CONNECTIONS} connections")
    packets_a_second = sum(
        subject.send * subject.request.rate_bps / (8 * subject.request.max_packet_bytes)
        for subject in subjects.values()
    )
    if packets_a_second > MOST_PACKETS_A_SECOND:
        raise InputError(
            f"they would send {packets_a_second:,.0f} packets a second, and the limit is "
            f"{MOST_PACKETS_A_SECOND:,}; lower `send` or raise `max_packet`"
        )
    spare_ports(subject.request for subject in subjects.values())
    return tuple(subjects.values())


def is_sent_as_frames(request: Request) -> bool:
    """The hosts have no interface in a VLAN, so the probe makes such a circuit's frames itself."""
    return request.type == "ethernet" and len(whole_ports(request)) < 2


def _copies(entry: object, default_id: str) -> list[Subject]:
    if not isinstance(entry, Mapping):
        raise InputError(f"expected a request, not {describe(entry)}")
    fields = dict(entry)
    with located("copies"):
        copies = parse_whole(fields.pop("copies", 1), 1, MOST_CONNECTIONS)
    with located("send"):
        send = parse_number(fields.pop("send", 1), 0.0001, 100)
    flags = {}
    for key in ("bursts", "tcp", "ipv6", "by_address", "later", "make_room"):
        with located(key):
            flags[key] = _boolean(fields.pop(key, False))
    if flags["tcp"] and (flags["bursts"] or send != 1):
        raise InputError("leave out `send` and `bursts`: TCP sends all that it can")
    place = fields.pop("place", "across" if _OPEN_ENDS.keys().isdisjoint(fields) else None)
    if place not in ("across", "beside", None):
        raise InputError(f"place: expected across or beside, not {describe(place)}")
    if place and not _OPEN_ENDS.keys().isdisjoint(fields):
        raise InputError("give either `place`, or `source` and `target`")
    with located("windows"):
        windows = (
            parse_windows(fields.pop("windows"), LONGEST_WAIT_S) if "windows" in fields else ()
        )
    if "start" in fields or "end" in fields:
        raise InputError("leave out `start` and `end`: give `windows`, which count from the round")
    if flags["later"] and windows:
        raise InputError("give either `later` or `windows`")
    if flags["make_room"] and not flags["later"]:
        raise InputError("`make_room` needs `later: true`")
    if (flags["later"] or windows) and (place or flags["tcp"]):
        raise InputError("`later` and `windows` need `source` and `target`, and no `tcp`")
    fields = with_host_ports(fields)
    request = parse_request(fields | _OPEN_ENDS if place else fields, default_id=default_id)
    check_match(request, flags["tcp"])
    if request.type == "ethernet" and flags["by_address"]:
        raise InputError("by_address: a circuit's ends are switches")
    if is_sent_as_frames(request) and (flags["tcp"] or flags["ipv6"]):
        raise InputError("`tcp` and `ipv6` need a circuit between whole ports, with no VLAN")
    least = SMALLEST_TCP_FRAME if flags["tcp"] else SMALLEST_FRAME + IPV6_EXTRA * flags["ipv6"]
    if request.max_packet_bytes < least:
        raise InputError(f"max_packet: the probe's smallest frame is {least} B")
    ids = [request.id] if copies == 1 else [f"{request.id}-{n + 1}" for n in range(copies)]
    return [
        Subject(replace(request, id=name), place, send, windows=windows, **flags) for name in ids
    ]
