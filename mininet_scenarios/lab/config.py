"""The description of a lab, which the launcher passes to the lab's first process."""

from dataclasses import dataclass, field
from pathlib import Path

from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.model.network import Network

RUN_DIR = Path("/run/lab")  # on a tmpfs that only the lab sees
CONTROLLER_ADDRESS = "172.16.0.1"
OPENFLOW_PORT = 6653  # the second controller has the next


@dataclass(frozen=True)
class TopologySource:
    """The file that the network was read from, and how."""

    path: Path
    capacity_bps: int | None
    delay_s: float | None
    encoding: str | None
    units: Units = NO_UNITS


@dataclass(frozen=True, kw_only=True)
class LabConfig:
    network: Network
    source: TopologySource | None = None
    runtime: str = "os-ken"
    settings: dict[str, str] = field(default_factory=dict)
    apps: tuple[str, ...] = ()  # to run beside ours: modules, or absolute paths
    delay_links: bool = False
    queue_keeper: bool = True
    standby: bool = False  # a second controller, and PostgreSQL
    log: Path | None = None
    wait: bool = True  # for every link to be discovered


@dataclass(frozen=True)
class LaunchArguments:
    """The config, and the sockets that were opened outside the lab's namespaces."""

    config: LabConfig
    controller_command: list[str]
    http_fds: list[int]  # one for each controller
    control_fd: int
