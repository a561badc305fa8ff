"""What the lab's switches hold, read from the switches themselves."""

import re
import subprocess
import time
from collections.abc import Iterable
from dataclasses import dataclass

from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.client import Lab

_SETTINGS_FOLLOW = "== settings"
_SCRIPT = f"""set -e
for what in flows groups meters; do ovs-ofctl -O OpenFlow13 --no-names dump-$what br0; done
list() {{ ovs-vsctl --format=csv --no-headings --columns=_uuid,$2 list $1; }}
list Queue other_config
echo {_SETTINGS_FOLLOW}
list QoS type,queues,other_config
list Interface name,bfd,mtu_request,external_ids
list Port name,qos
list Bridge external_ids
list Open_vSwitch external_ids
"""
_COUNTERS = re.compile(r" (duration|n_packets|n_bytes|idle_age|hard_age)=[^,]*,")
_AGE = re.compile(r"duration=([\d.]+)s")
_ROUNDING_S = 0.05

Item = tuple[str, str]  # a switch, and a line of its dump


@dataclass(frozen=True)
class Holdings:
    rules: dict[Item, float | None]  # flows, with their ages, and groups, meters and queues
    settings: set[Item]  # the rest of what a controller writes to OVSDB
    since: float
    until: float

    def lost_in(self, later: "Holdings") -> list[str]:
        """The rules that are gone or changed, or that were deleted and added again."""
        passed_s = later.since - self.until - _ROUNDING_S

        def is_lost(item: Item, age: float | None) -> bool:
            if item not in later.rules:
                return True
            return age is not None and (later.rules[item] or 0) < age + passed_s

        return [": ".join(item) for item, age in self.rules.items() if is_lost(item, age)]

    def changed_in(self, later: "Holdings") -> list[str]:
        others = (later.rules.keys() - self.rules.keys()) | (later.settings ^ self.settings)
        return self.lost_in(later) + sorted(map(": ".join, others))


def read_holdings(lab: Lab, switches: Iterable[str]) -> Holdings:
    since = time.monotonic()
    rules: dict[Item, float | None] = {}
    settings: set[Item] = set()
    for switch in switches:
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
        with lab.spawn(switch, ["sh", "-c", _SCRIPT], switch=True, **pipes) as dump:
            text = dump.communicate()[0]
        if dump.returncode:
            raise LabError(f"the rules of {switch} could not be read")
        ruled, _, set_up = text.replace("bands=\n", "bands=").partition(_SETTINGS_FOLLOW)
        settings.update((switch, line) for line in set_up.splitlines())
        for line in ruled.splitlines():
            # Rules with a time-out come and go by themselves.
            if line and not line.startswith("OFPST") and "_timeout=" not in line:
                age = _AGE.search(line)
                rules[switch, _COUNTERS.sub("", line).strip()] = float(age[1]) if age else None
    return Holdings(rules, settings, since, time.monotonic())
