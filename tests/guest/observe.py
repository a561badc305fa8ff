"""Runs at Mininet's prompt in the guest, and notes what the ring of docs/own-network.md does.

`mn` has a Python of its own, so this imports only the standard library.
"""

import ctypes
import json
import os
import re
import select
import signal
import socket
import struct
import threading
import time
import traceback
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

PATIENCE_S = 150
SO_TIMESTAMPNS, SOL_PACKET, PACKET_AUXDATA, HAS_TAG = 35, 263, 8, 1 << 4
HEADERS = 14 + 20 + 8
RAW = socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)
TRANSLATED = {"in_port": 1, "vlan": 100, "out_port": 1, "out_vlan": 200}
SMALL, LARGE, CROWD = 200, 1500, 12


def api(method, path, body=None):
    data = body and json.dumps(body).encode()
    headers = {"Content-Type": "application/json"} if data else {}
    request = Request(f"http://127.0.0.1:8080/api/v1{path}", data, headers, method=method)
    try:
        with urlopen(request, timeout=PATIENCE_S) as answer:
            return json.loads(answer.read() or "null")
    except HTTPError as error:
        raise RuntimeError(error.read().decode()) from None


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(OSError):
            if condition():
                return
        time.sleep(1)
    raise TimeoutError(api("GET", "/topology"))


def has_settled():
    ready = [link["up"] and all(link["schedulers"]) for link in api("GET", "/topology")["links"]]
    return ready == 4 * [True] and api("GET", "/status")["settled"]


@contextmanager
def booked(source, target, **fields):
    body = {"source": source, "target": target, "rate": "400kbit/s", "max_delay": "2s", **fields}
    connection = api("POST", "/connections", body)
    try:
        wait_until(lambda: api("GET", f"/connections/{connection['id']}")["enforced"])
        yield connection
    finally:
        api("DELETE", f"/connections/{connection['id']}")


def socket_of(host, *kind):
    def enter(namespace):
        assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0

    with open("/proc/self/ns/net") as own, open(f"/proc/{host.pid}/ns/net") as other:
        enter(other)
        try:
            return socket.socket(*kind)
        finally:
            enter(own)


def answered(host, address, *options):
    """Of five pings."""
    shown = host.cmd("ping -n -c5 -i0.3 -W5", *options, address)
    return int(re.search(r"(\d+) received", shown)[1])


def carried_bytes(connection, least):
    """By the switch's own counters, which it reads now and then."""

    def count():
        counted = api("GET", "/traffic")["connections"]
        return sum(each["bytes"] for each in counted if each["id"] == connection["id"])

    with suppress(TimeoutError):
        wait_until(lambda: count() >= least)
    return count()


@contextmanager
def taps(net):
    """A socket on each host, by its name."""
    with ExitStack() as held:
        sockets = {host.name: held.enter_context(socket_of(host, *RAW)) for host in net.hosts}
        for name, sock in sockets.items():
            sock.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
            sock.bind((f"{name}-eth0", 3))
        yield sockets


def received(sockets, is_wanted, count, pause_s=0.0):
    """Each host and frame, until that many have come and a pause has followed."""
    found, names = [], {sock: name for name, sock in sockets.items()}
    deadline = time.monotonic() + 5
    while True:
        wait_s = pause_s if len(found) >= count else max(0, deadline - time.monotonic())
        if not (ready := select.select(names, [], [], wait_s)[0]):
            return found
        for sock in ready:
            frame, [(_, _, about)], _, address = sock.recvmsg(2000, 100)
            status, control, kind = struct.unpack_from("I12xHH", about)
            if status & HAS_TAG:  # Linux has taken the outer tag off
                frame = frame[:12] + struct.pack("!HH", kind, control) + frame[12:]
            if address[2] != socket.PACKET_OUTGOING and is_wanted(frame):
                found.append((names[sock], frame))


def tagged(frame, vlan):
    return frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:] if vlan else frame


def crossings(net, *ends):
    """By kind of frame: the hosts that got it, each with whether it was as it should be.

    An end is a host and its VLAN. Each frame goes there and back, twice.
    """
    frames = {
        kind: bytes.fromhex(text)
        for kind, text in json.loads(Path("frames.json").read_text()).items()
    }
    seen, customer = {kind: [] for kind in frames}, frames["ipv4"][6:12]
    with taps(net) as sockets:
        for (sender, near), (_, far) in 2 * (ends, ends[::-1]):
            for kind, frame in frames.items():
                sockets[sender].send(tagged(frame, near))
                for host, data in received(sockets, lambda data: data[6:12] == customer, 1):
                    seen[kind].append([host, data == tagged(frame, far)])
        return seen | {"later": len(received(sockets, lambda d: d[6:12] == customer, 0, 0.5))}


def links(net):
    return {
        "datapath": net["s1"].cmd("ovs-dpctl dump-dps").split(),
        "offloads": "tcp-segmentation-offload: on" in net["h1"].cmd("ethtool -k h1-eth0"),
        "qdiscs": re.findall(r"qdisc (\w+)", net["s1"].cmd("tc qdisc show dev s1-eth2")),
        "links": api("GET", "/topology")["links"],
    }


def pingall(net):
    net.pingAll(timeout="5")  # the first packets wait for the controller
    return net.pingAll(timeout="5")


def full_size(net):
    with booked("10.0.0.1", "10.0.0.3", bidirectional=True) as connection:
        count = answered(net["h1"], "10.0.0.3", "-s1472 -Mdo")
        seen = {"answered": count, "bytes": carried_bytes(connection, 10 * 1514)}
        return api("GET", f"/connections/{connection['id']}") | seen


def tcp(net):
    """The share of its rate that it gets, once it has begun."""
    kind = socket.AF_INET, socket.SOCK_STREAM
    with (
        booked("10.0.0.1", "10.0.0.3", rate="800kbit/s"),
        socket_of(net["h3"], *kind) as listener,
        socket_of(net["h1"], *kind) as sender,
    ):
        listener.bind(("", 5001))
        listener.listen()
        sender.settimeout(PATIENCE_S)
        sender.connect(("10.0.0.3", 5001))
        sending = threading.Thread(target=sender.sendall, args=(bytes(1_300_000),), daemon=True)
        sending.start()
        with listener.accept()[0] as receiver, receiver.makefile("rb") as stream:
            receiver.settimeout(PATIENCE_S)
            stream.read(100_000)
            since = time.monotonic()
            return 8 * len(stream.read(1_200_000)) / (time.monotonic() - since) / 800_000


def dual_stack(net):
    for number in (1, 3):
        net[f"h{number}"].cmd(f"ip address add fd00::{number}/64 dev h{number}-eth0 nodad")
    answered(net["h1"], "fd00::3")
    addresses = {socket.AF_INET: "10.0.0.3", socket.AF_INET6: "fd00::3"}
    arrived = dict.fromkeys(addresses.values(), 0)
    match = {"protocol": "udp", "dst_port": 5002}
    with (
        booked("s1", "s3", match=match, protection="1+1") as connection,
        socket_of(net["h3"], socket.AF_INET6, socket.SOCK_DGRAM) as receiver,
    ):
        receiver.bind(("::", 5002))
        for family, address in 5 * [*addresses.items()]:
            with socket_of(net["h1"], family, socket.SOCK_DGRAM) as sender:
                sender.sendto(address.encode(), (address, 5002))
            if select.select([receiver], [], [], 5)[0]:
                arrived[receiver.recv(100).decode()] += 1
        return {"arrived": arrived, "bytes": carried_bytes(connection, 5 * (50 + 69))}


def tags(net):
    """The tags of each frame that is sent, and of what arrives."""
    macs = bytes.fromhex((net["h3"].MAC() + net["h1"].MAC()).replace(":", ""))
    packet = bytes.fromhex("0800 45000030 00000000 40fd0000 0a000001 0a000003") + b"tagged" * 5
    sent, arrived = ["8100a007", "88a80007", "88a860078100412c"], []
    with booked("s1", "s3", match={"vlan": 7}) as connection, taps(net) as sockets:
        for each in 2 * sent:  # the second time, by the kernel's cached flows
            sockets["h1"].send(macs + bytes.fromhex(each) + packet)
            for _, frame in received(sockets, lambda frame: frame.endswith(packet), 1):
                arrived.append(frame[12 : -len(packet)].hex())
        return {"sent": 2 * sent, "arrived": arrived, "bytes": carried_bytes(connection, 300)}


def bound(net):
    """A small packet, sent just after a crowd of large ones. Its class is made first, then last."""
    kind, delays = (socket.AF_INET, socket.SOCK_DGRAM), []

    def book(port, size, **fields):
        match = {"protocol": "udp", "dst_port": port}
        sizes = dict.fromkeys(("burst", "min_packet", "max_packet"), size)
        return held.enter_context(booked("10.0.0.1", "10.0.0.2", match=match, **sizes, **fields))

    with ExitStack() as held:
        sender, *receivers = (
            held.enter_context(socket_of(net[name], *kind)) for name in ("h1", "h2", "h2")
        )
        small = [book(6000, SMALL, rate="100kbit/s")]
        for port in range(7000, 7000 + CROWD):
            book(port, LARGE, rate="50kbit/s")
        small.append(book(6001, SMALL, rate="100kbit/s"))
        for port, receiver in enumerate(receivers, 6000):
            receiver.bind(("", port))
            receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            receiver.settimeout(10)
        for node, interface in (("h1", "h1-eth0"), ("s2", "s2-eth1")):  # TCLink slows these too
            net[node].cmd(f"tc qdisc delete dev {interface} root")
        answered(net["h1"], "10.0.0.2")
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        held.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        for trial in range(22):
            time.sleep(0.5)
            for port in range(7000, 7000 + CROWD):
                sender.sendto(bytes(LARGE - HEADERS), ("10.0.0.2", port))
            sent_at = time.time()
            sender.sendto(bytes(SMALL - HEADERS), ("10.0.0.2", 6000 + trial % 2))
            _, [(_, _, stamp)], _, _ = receivers[trial % 2].recvmsg(SMALL, 100)
            seconds, nanoseconds = struct.unpack("qq", stamp)
            delays.append(round(1000 * (seconds + nanoseconds / 1e9 - sent_at), 1))
    # The first of each waits for ovs-vswitchd, which is slow under emulation.
    return {"bound_ms": small[0]["service"]["delay_ms"], "delays_ms": [delays[2::2], delays[3::2]]}


def circuits(net):
    """From VLAN to VLAN, and from a whole port to a VLAN. Then h2 tries each tag on h3's port."""
    from_port = {"in_port": 1, "out_port": 1, "out_vlan": 300}
    macs = bytes.fromhex((net["h3"].MAC() + net["h2"].MAC()).replace(":", ""))
    intruder, arrived = macs + b"\x88\xb5" + b"an intruder".ljust(46), []
    with (
        booked("s1", "s3", type="ethernet", match=TRANSLATED),
        booked("s4", "s3", type="ethernet", match=from_port, protection="1+1"),
    ):
        seen = {
            "translated": crossings(net, ("h1", 100), ("h3", 200)),
            "from a port": crossings(net, ("h4", None), ("h3", 300)),
        }
        answered(net["h2"], "10.0.0.3", "-c1")
        with taps(net) as sockets:
            for first in range(1, 4095, 32):
                vlans = set(range(first, min(first + 32, 4095)))
                for vlan in vlans:
                    sockets["h2"].send(tagged(intruder, vlan))
                count = len(vlans - {200, 300})
                arrived += received(sockets, lambda data: data.endswith(intruder[12:]), count)
    passed = {(host, int.from_bytes(frame[14:16])) for host, frame in arrived}
    kept_out = [vlan for vlan in range(1, 4095) if ("h3", vlan) not in passed]
    return seen | {"kept out": kept_out, "hosts": sorted({host for host, _ in passed})}


def crank_back(net):
    """With the controller stopped, the last link cut and cold caches."""
    body = {"rate": "200kbit/s", "max_delay": "2s", "bidirectional": True}
    path = None
    for source, target in (("10.0.0.1", "10.0.0.3"), ("fd00::1", "fd00::3")):
        connection = api("POST", "/connections", {"source": source, "target": target, **body})
        path = path or connection["service"]
    circuit = {"type": "ethernet", "match": TRANSLATED, "service_path": path["links"]}
    api("POST", "/connections", {"source": "s1", "target": "s3", **body, **circuit})
    os.kill(int(Path("controller.pid").read_text()), signal.SIGSTOP)
    net.configLinkStatus(*path["nodes"][-2:], "down")
    time.sleep(5)
    for name in ("h1", "h3"):
        net[name].cmd("ip neighbour flush all")
    pings = [answered(net["h1"], "10.0.0.3", "-s1472"), answered(net["h1"], "fd00::3", "-s1452")]
    return {"pings": pings, "circuit": crossings(net, ("h1", 100), ("h3", 200))}


def refusals(_net):
    """Actions that the kernel would not take. ovs-vswitchd tells no controller of them."""
    log = Path("/var/log/openvswitch/ovs-vswitchd.log").read_text()
    return re.findall(r"\|dpif.*\(Invalid argument\).*", log)


def observe(net):
    seen = {}
    looks = (links, pingall, full_size, tcp, dual_stack, tags, bound, circuits, crank_back)
    for look in (*looks, refusals):
        try:
            if look is not refusals:
                wait_until(has_settled)
            seen[look.__name__] = look(net)
        except Exception:
            traceback.print_exc()
        Path("seen.json").write_text(json.dumps(seen))
        print(look.__name__, "ended at", Path("/proc/uptime").read_text().split()[0], flush=True)
