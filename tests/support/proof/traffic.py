"""The frames that a request is for, who sends them, and how they should arrive."""

from functools import cache

from tests.support import packets

SOURCE_PORT = 4000


def hosts_of(net, request, is_reverse=False):
    """The sender and the receiver."""
    hosts = [net.host_of(request[end]) for end in ("source", "target")]
    if request.get("type") == "ethernet":
        ends = zip(hosts, ("in_port", "out_port"), strict=True)
        hosts = [net.host_at(node, request["match"][port]) for node, port in ends]
    return hosts[::-1] if is_reverse else hosts


def vlans_of(request, is_reverse=False):
    """A circuit's VLAN at the sender and at the receiver."""
    near = request["match"].get("vlan")
    return (near, request["match"].get("out_vlan", near))[:: -1 if is_reverse else 1]


def frames_of(net, request, is_reverse=False):
    """The host that sends, and a frame of each kind that the request's match takes."""
    match, (source, target) = request["match"], hosts_of(net, request, is_reverse)
    if request.get("type") == "ethernet":
        return source, _circuit_frames(net.numbers[target], vlans_of(request, is_reverse)[0])
    last_port = int(str(match["dst_port"]).rpartition("-")[2])
    ports = (match.get("src_port", SOURCE_PORT), last_port)[:: -1 if is_reverse else 1]
    address = match.get("dst_ip", request["target"])
    versions = (6,) if ":" in address else (4,) if "." in address else (4, 6)
    frames = [net.frame(source, target, ports[1], src_port=ports[0], version=v) for v in versions]
    if "vlan" in match:
        frames = [packets.with_tag(f, match["vlan"], 5, packets.PROVIDER_VLAN) for f in frames]
    return source, frames


def frame_of(net, request, is_reverse=False):
    source, frames = frames_of(net, request, is_reverse)
    return source, frames[0]


def arrives_as(request, frame, is_reverse=False):
    if request["type"] == "ip":
        return frame
    near, far = vlans_of(request, is_reverse)
    bare = frame[:12] + frame[16:] if near else frame
    return packets.with_tag(bare, far) if far else bare


@cache
def _circuit_frames(target, vlan):
    """Those that the switches are likeliest to take for something else."""
    kinds = packets.ten_kinds(packets.CUSTOMER, packets.host_mac(target))
    frames = [kinds[kind] for kind in ("ipv4", "lldp", "mpls")]
    return [packets.with_tag(frame, vlan) if vlan else frame for frame in frames]
