"""The Mininet recipe of docs/own-network.md, on a machine of its own made of namespaces."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.lab import CALM, PATIENCE_S

pytestmark = pytest.mark.lab

PAGE = Path(__file__).parents[3] / "docs" / "own-network.md"
IN_OWN_NAMESPACES = ("unshare", "--net", "--mount-proc", "--pid", "--fork", "--kill-child")
START_OPEN_VSWITCH = """set -e
    mount -n -t sysfs sysfs /sys
    mount -n -t tmpfs tmpfs /run
    mkdir /run/openvswitch
    ip link set lo up
    export OVS_DBDIR=/run/openvswitch
    ovsdb-tool create
    ovsdb-server --remote=punix:db.sock --detach -vconsole:off
    ovs-vsctl --no-wait init
    ovs-vswitchd --disable-system --detach -vconsole:off
"""
# Or `mn` would raise the machine's limits, and after an error delete files in its /tmp.
HARMLESS_MN = """from mininet.net import Mininet
Mininet.inited = True
def cleanup(): pass
"""
AT_THE_PROMPT = """
sh until qosrestore status | grep -q '30 of 30 up'; do sleep 0.2; done
h12 ping -c1 -w30 h6
sh qosrestore connection add 10.0.0.12 10.0.0.6 --id v --bidirectional --rate 1Mbit --max-delay 1s
h12 ping -c1 -w30 -s1472 -Mdo h6
link s12 s14 down
sh until qosrestore connection show v | grep -q 'has no backup'; do sleep 0.2; done
h12 ping -c1 -i0.2 -w30 -s1472 -Mdo h6
sh qosrestore connection show v; ovs-vsctl --columns=other_config list Queue | grep -c 1062500
py __import__('os')._exit(0)
"""


def test_our_topology_in_a_plain_mininet(tmp_path):
    recipe = re.findall(r"```sh\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[0]
    settings = "".join(f" --set {key}={value}" for key, value in CALM.items())
    recipe = recipe.replace(" &\n", f"{settings} &\n").replace('topos)"', 'topos),harmless.py"')
    (tmp_path / "harmless.py").write_text(HARMLESS_MN)
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        [*IN_OWN_NAMESPACES, "sh", "-c", START_OPEN_VSWITCH + recipe],
        input=AT_THE_PROMPT,
        cwd=tmp_path,
        env={"PATH": path, "HOME": str(tmp_path), "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=3 * PATIENCE_S,
    )
    assert done.stdout.count("1480 bytes from 10.0.0.6") >= 2, done.stdout
    assert re.search(r"Service +seattle > san-francisco >.*Backup +none", done.stdout, re.DOTALL)
    assert re.search(r"^[1-9]\d*$", done.stdout, re.MULTILINE), "no queue was made"
