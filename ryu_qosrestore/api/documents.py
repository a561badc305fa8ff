"""What the API gives. The OpenAPI document is generated from these models.

Answers are not passed through them, which would slow every call; the tests hold the two together.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ryu_qosrestore.model.request import Protection, Type

State = Literal["protected", "unprotected", "down", "scheduled"]
BothWays = Annotated[list[int], Field(min_length=2, max_length=2, description="a→b, then b→a")]
StoredRequest = Annotated[
    dict[str, Any], Field(description="The request, with its units in its keys; fit to POST again")
]


class Breakdown(BaseModel):
    """The terms of a path's delay bound."""

    burst_ms: float
    packets_ms: float
    transmission_ms: float = Field(description="Waiting for other packets, HTB's share included")
    propagation_ms: float


class Path(BaseModel):
    nodes: list[str]
    links: list[str]
    rate_bps: int = Field(description="Reserved on each link, labels included")
    delay_ms: float = Field(description="The bound at that rate")
    breakdown: Breakdown | None = Field(None, description="In a preview, and in a GET of one")


class Paths(BaseModel):
    service: Path | None
    backup: Path | None
    match: dict[str, Any] | None = Field(description="The packets that take these paths")


class Preview(Paths):
    """What a request would get."""

    id: str
    admitted: Literal[True]
    optimal: bool = Field(description="Whether the router proved that no pair costs less")
    cost: float
    compute_ms: float
    source: str
    target: str
    type: Type
    description: str
    protection: Protection
    exposed: list[str] = Field(description="The risks that would take it down")
    reverse: Paths | None = Field(None, description="Only if bidirectional")
    request: StoredRequest
    warnings: list[str] = Field(description="What its owner may not expect; usually empty")
    preempted: list[str] | None = Field(
        None, description="In the answer to a change: the ids that lose a path or a backup for it"
    )
    moved: list[str] | None = Field(
        None, description="In the answer to a change: the ids that are moved to make room for it"
    )


class Enforcement(BaseModel):
    policed: bool = Field(description="Held to its contract, by a meter or a shaper")
    queued: bool = Field(description="Its queue has been seen on every hop")


class Connection(Preview):
    state: State
    detail: str = Field(description="Why it is not protected, or empty")
    degraded: bool = Field(description="It has less than it asked for")
    suspects: list[str] = Field(description="The links and switches where its packets vanish")
    preempted_by: str | None = Field(description="Who displaced it, until it has its paths back")
    confirmed: bool = Field(description="False from a restart until its switches have been read")
    enforced: bool = Field(description="Policed at the ingress, and queued on every hop")
    enforcement: Enforcement
    failover: Literal["switch", "controller"] = Field(description="Who moves it to its backup")
    failovers: int
    origin: Literal["api", "traffic"]
    version: str | None = Field(None, description="In a GET of one: what to send as `if_version`")


class Connections(BaseModel):
    total: int = Field(description="How many pass the filters")
    connections: list[Connection]


class Booked(Connection):
    outcome: Literal["added", "modified", "unchanged"]


class Possible(Preview):
    """In a dry run."""

    outcome: Literal["added", "modified"]


class Released(BaseModel):
    id: str
    outcome: Literal["deleted", "absent"]


class NotDone(BaseModel):
    model_config = ConfigDict(extra="allow")

    id: str
    outcome: Literal["refused", "not-applied"]
    admitted: Literal[False]
    reason: str
    detail: str
    hints: dict[str, Any] = Field({}, description="What would help")


class BatchResults(BaseModel):
    results: list[Booked | Possible | Released | NotDone] = Field(
        description="One for each of `connections`, and then one for each of `delete`"
    )


class Export(BaseModel):
    version: int
    connections: list[StoredRequest]


class PlannedDrain(BaseModel):
    start: str | None
    end: str | None


class Drained(BaseModel):
    kind: Literal["link", "node"]
    name: str


class Node(BaseModel):
    name: str
    dpid: int
    lon: float | None
    lat: float | None
    connected: bool
    confirmed: bool = Field(description="False from a restart until it has connected")
    drained: bool
    planned_drains: list[PlannedDrain]


class Link(BaseModel):
    id: str
    a: str
    b: str
    a_port: int | None
    b_port: int | None
    up: bool
    drained: bool
    drained_by: list[Drained] = Field(description="Its own drain, and those of its ends")
    planned_drains: list[PlannedDrain]
    capacity_bps: int
    delay_ms: float
    measured_delay_ms: float | None = Field(description="By probes; the mean of both directions")
    loss: float | None = Field(
        description="The share of packets that it loses, while it is suspected or lossy"
    )
    lossy: bool = Field(description="It goes on losing packets, so paths keep off it")
    mtu: int
    framing: int
    risks: list[str]
    changed: list[Literal["capacity", "delay", "mtu", "risks"]] = Field(
        description="What a PATCH has set"
    )
    bfd: bool
    schedulers: list[Literal["hfsc", "htb"] | None] = Field(description="a→b, then b→a")
    warnings: list[str]
    reserved_bps: BothWays
    service_bps: BothWays
    backup_bps: BothWays
    free_bps: BothWays
    claimed_bps: BothWays = Field(
        description="Beyond `reserved_bps`: kept for connections that will revert"
    )


class Host(BaseModel):
    mac: str
    addresses: list[str]
    node: str
    port: int


class Topology(BaseModel):
    name: str
    protect: Literal["links", "nodes"]
    nodes: list[Node]
    links: list[Link]
    hosts: list[Host]


class SwitchCounts(BaseModel):
    known: int
    connected: int


class LinkCounts(BaseModel):
    known: int
    up: int


class ConnectionCounts(BaseModel):
    total: int
    protected: int
    unprotected: int
    down: int
    scheduled: int
    degraded: int = Field(description="Those that have less than they asked for")


class Bandwidth(BaseModel):
    service_bps: int
    backup_bps: int
    saved_by_sharing_bps: int


class Status(BaseModel):
    version: str
    runtime: Literal["ryu", "os-ken"]
    uptime_s: float
    role: Literal["active", "standby"] = Field(description="A sole controller is active")
    active_url: str | None = Field(description="Where controllers share a database: the active's")
    database: Literal["none", "ok", "unreachable", "behind"] = Field(
        description="`behind` if the switches have seen writes that the database lacks"
    )
    warnings: list[str]
    ready: bool = Field(description="Every known switch holds its rules")
    settled: bool = Field(description="Ready, with no routing or rule change under way")
    lab: bool
    read_only: bool = Field(description="The caller's token may only read")
    router: str
    costs: str
    best_effort_drops: int = Field(description="Broadcasts and the like that came too fast")
    switches: SwitchCounts
    links: LinkCounts
    connections: ConnectionCounts
    bandwidth: Bandwidth


class Health(BaseModel):
    status: Literal["ok"]
    ready: bool


class Stuck(BaseModel):
    id: str
    detail: str


class Drain(Drained):
    moved: list[str]
    stuck: list[Stuck]
    start: str | None = Field(None, description="If it was given one")
    end: str | None = None


class Broken(BaseModel):
    id: str
    state: State
    detail: str


class NetworkChange(BaseModel):
    moved: list[str] = Field(description="Connections that were given other paths or rates")
    broken: list[Broken] = Field(description="Connections that are left with less than they had")


class ChangedLink(NetworkChange, Link):
    """The link as it is now, or as it would be."""


class Reloaded(NetworkChange):
    changed: list[str] = Field(description="The ids of links")
    renamed: dict[str, str] = Field(description="Each old name, and its new one")
    warnings: list[str]


class Optimised(BaseModel):
    moved: list[str]
    freed_bps: int


class Repair(BaseModel):
    node: str
    missing: int
    wrong: int
    stale: int


class Audit(BaseModel):
    switches: int
    repaired: list[Repair]
    unreachable: list[str]


class Measured(BaseModel):
    id: str
    rate_bps: float
    bytes: int
    policer_drops: int


class Traffic(BaseModel):
    connections: list[Measured]


class Problem(BaseModel):
    """RFC 9457. A rejection adds `id`, `admitted`, `hints` and `compute_ms`.

    A batch adds `errors` to a 422, and `results` to a 409.
    """

    model_config = ConfigDict(extra="allow")

    type: str
    title: str
    status: int
    reason: str = Field(description="A fixed word for programs, such as `no-capacity`")
    detail: str = Field(description="The cause, for people")
