"""What the lab needs of a machine, and how to get what is missing."""

import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec

from mininet_scenarios import postgres
from mininet_scenarios.errors import LabError

_PROGRAMS_BY_PACKAGE = {
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl"),
    "mininet": ("mnexec",),
    "iproute2": ("ip", "tc"),
    "net-tools": ("ifconfig",),
    "iputils-ping": ("ping",),
    "ethtool": ("ethtool",),
    "nftables": ("nft",),
    "util-linux": ("unshare", "nsenter", "setpriv"),
}
_SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin")
_VETH = "ip link add near type veth peer far"
_KERNEL_TRIALS = {
    "namespaces": ("true", "give a container --privileged, or use a virtual machine"),
    "veth links": (_VETH, "use a kernel with CONFIG_VETH"),
    "tap devices": ("ip tuntap add tap mode tap", "modprobe tun, or pass /dev/net/tun in"),
    "HTB queues": (
        f"{_VETH} && tc qdisc add dev near root handle 1: htb"
        " && tc filter add dev near parent 1: bpf bytecode '1,6 0 0 0'",
        "use a kernel with CONFIG_NET_SCH_HTB and CONFIG_NET_CLS_BPF",
    ),
    "silent cuts": (
        f"{_VETH} && nft 'add table netdev t;"
        " add chain netdev t c { type filter hook egress device near priority 0; }'",
        "use Linux 5.16 and nftables 1.0.1, or later",
    ),
    "lossy links": (
        f"{_VETH} && {shlex.quote(sys.executable)} -Pm mininet_scenarios.lab.wire_loss near",
        "use a kernel with CONFIG_BPF_SYSCALL, and give a container --privileged",
    ),
}


@dataclass(frozen=True)
class Finding:
    need: str
    met: bool
    remedy: str


def examine() -> list[Finding]:
    """Everything, with trials of the kernel in namespaces that are thrown away."""
    findings = _basics()
    if all(finding.met for finding in findings):
        findings += [_try(need) for need in _KERNEL_TRIALS]
    return findings


def examine_standby() -> list[Finding]:
    """What only a lab with a standby needs."""
    remedy = "`lab up --standby` installs it with apt-get"
    return [Finding("PostgreSQL", postgres.programs() is not None, remedy), _driver()]


def _driver() -> Finding:
    remedy = "pip install 'ryu-qosrestore[postgresql]'"
    return Finding("psycopg", find_spec("psycopg") is not None, remedy)


def demand(*, standby: bool = False) -> None:
    """Raise unless a lab can start. Puts the system's programs on this process's PATH."""
    findings = [*_basics(), _driver()] if standby else _basics()
    lacking = [finding for finding in findings if not finding.met]
    if not lacking:
        lacking = [trial for trial in map(_try, ("namespaces", "tap devices")) if not trial.met]
    if lacking:
        lines = [f"  {finding.need}: {finding.remedy}" for finding in lacking]
        raise LabError("\n".join(["the lab needs what this machine lacks:", *lines]))


def _basics() -> list[Finding]:
    if sys.platform != "linux":
        return [Finding("Linux", False, "run the lab in a Linux virtual machine")]
    folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
    os.environ["PATH"] = os.pathsep.join(dict.fromkeys([*folders, *_SYSTEM_FOLDERS]))
    findings = [
        Finding("root", os.geteuid() == 0, f"sudo {os.path.abspath(sys.argv[0])} ..."),
        Finding("Mininet for Python", find_spec("mininet") is not None, "pip install mininet"),
    ]
    for package, programs in _PROGRAMS_BY_PACKAGE.items():
        name = "Open vSwitch" if package.startswith("openvswitch") else ", ".join(programs)
        met = all(map(shutil.which, programs))
        findings.append(Finding(name, met, f"sudo apt-get install {package}"))
    return findings


def _try(need: str) -> Finding:
    script, remedy = _KERNEL_TRIALS[need]
    command = ["unshare", "--net", "--mount-proc", "--pid", "--fork", "sh", "-c", script]
    return Finding(need, subprocess.run(command, capture_output=True).returncode == 0, remedy)
