"""A lab switch's OVSDB, and the queues that its kernel holds."""

import re

from tests.support.lab import eventually


def door(lab, switch, verb):
    """Add or remove a second socket to its OVSDB: a switch stops when it loses the first."""
    command = f"ovs-appctl -t ovsdb-server ovsdb-server/{verb}-remote punix:$OVS_RUNDIR/door.sock"
    lab.run(switch, "sh", "-c", command, switch=True)


def vsctl(lab, switch, command):
    return lab.run(switch, "ovs-vsctl", *command.split(), switch=True).strip()


def tc(lab, switch, command):
    return lab.run(switch, "tc", *command.split(), switch=True)


def queue_rates(lab, switch, port):
    """In kbit/s, less the three queues that every link has."""
    classes = tc(lab, switch, f"class show dev {port}")
    found = re.findall(r"class htb 1:(\w+) parent .* rate (\d+)Kbit", classes)
    return sorted(int(rate) for number, rate in found if int(number, 16) > 3)


def await_rates(lab, switch, port, rates):
    def check():
        assert queue_rates(lab, switch, port) == rates

    eventually(check)
