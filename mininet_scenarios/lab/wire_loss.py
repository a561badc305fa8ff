"""Loses a share of the labelled frames that arrive at an interface, as a damaged fibre would.

The frame has left the sender's queue and is counted there, and the receiver never sees it. Only XDP
runs at that point: netem is missing from some kernels, an egress hook comes before the queue, and
Open vSwitch reads frames before an ingress hook. The program is short enough to need no compiler.
"""

import ctypes
import os
import platform
import socket
import struct
import sys
from typing import BinaryIO

from mininet_scenarios import linux
from mininet_scenarios.errors import LabError

_MPLS, _TAGGED = 0x8847, 0x8100
# An outer tag is a label, unless it has either of these.
BEST_EFFORT_VLAN, BEST_EFFORT_PRIORITY = 1, 3

_SYS_BPF = {"x86_64": 321, "aarch64": 280, "riscv64": 280, "ppc64le": 361}
_PROG_LOAD, _LINK_CREATE, _LINK_UPDATE, _LINK_DETACH = 5, 28, 29, 34
_XDP_PROGRAM, _XDP_HOOK = 6, 37
_GENERIC_MODE = 2  # a veth's native mode would change how it receives every frame
_DROP, _PASS = 1, 2
_RANDOM_32_BITS = 7  # the number of the kernel's helper

# An operation, its two registers, an offset or where to jump to, and a constant.
_Step = tuple[int, int, int, int | str, int]
_LOAD_WORD, _LOAD_HALF, _COPY, _SET, _ADD, _AND = 0x61, 0x69, 0xBF, 0xB7, 0x07, 0x57
_CALL, _EXIT = 0x85, 0x95
_IF_ABOVE_REGISTER, _IF_EQUAL, _IF_UNEQUAL, _IF_WORD_ABOVE = 0x2D, 0x15, 0x55, 0x26


class WireLoss:
    """At one interface, until `end` or until this process ends."""

    def __init__(self, namespace: int, interface: str, share: float) -> None:
        with _load(share) as program, linux.entered("net", namespace):
            index = socket.if_nametoindex(interface)
            place = struct.pack("4I", program.fileno(), index, _XDP_HOOK, _GENERIC_MODE)
            self._attachment = _bpf(_LINK_CREATE, place)

    def change(self, share: float) -> None:
        with _load(share) as program:
            _bpf(_LINK_UPDATE, struct.pack("2I", self._attachment, program.fileno()))

    def end(self) -> None:
        # A child that is being started may hold a copy, which would outlast the close.
        _bpf(_LINK_DETACH, struct.pack("I", self._attachment))
        os.close(self._attachment)


def _instructions(share: float) -> bytes:
    highest_lost = max(0, round(share * 2**32) - 1)
    choose: list[_Step] = [
        (_LOAD_WORD, 2, 1, 0, 0),  # the frame's start
        (_LOAD_WORD, 3, 1, 4, 0),  # its end
        (_COPY, 4, 2, 0, 0),
        (_ADD, 4, 0, 0, 16),
        (_IF_ABOVE_REGISTER, 4, 3, "keep", 0),
        (_LOAD_HALF, 4, 2, 12, 0),  # the EtherType
        (_IF_EQUAL, 4, 0, "draw", socket.htons(_MPLS)),
        (_IF_UNEQUAL, 4, 0, "keep", socket.htons(_TAGGED)),
        (_LOAD_HALF, 4, 2, 14, 0),  # the tag
        (_AND, 4, 0, 0, socket.htons(0x0FFF)),
        (_IF_EQUAL, 4, 0, "keep", socket.htons(BEST_EFFORT_VLAN)),
        (_LOAD_HALF, 4, 2, 14, 0),
        (_AND, 4, 0, 0, socket.htons(0xE000)),
        (_IF_EQUAL, 4, 0, "keep", socket.htons(BEST_EFFORT_PRIORITY << 13)),
    ]
    draw: list[_Step] = [
        (_CALL, 0, 0, 0, _RANDOM_32_BITS),
        (_IF_WORD_ABOVE, 0, 0, "keep", highest_lost),
        (_SET, 0, 0, 0, _DROP),
        (_EXIT, 0, 0, 0, 0),
    ]
    keep: list[_Step] = [(_SET, 0, 0, 0, _PASS), (_EXIT, 0, 0, 0, 0)]
    starts = {"draw": len(choose), "keep": len(choose) + len(draw)}
    code = b""
    for after, (operation, target, source, place, constant) in enumerate(
        [*choose, *draw, *keep], start=1
    ):
        offset = starts[place] - after if isinstance(place, str) else place
        code += struct.pack("<BBhI", operation, target | source << 4, offset, constant)
    return code


def _load(share: float) -> BinaryIO:
    steps = _instructions(share)
    code, licence = ctypes.create_string_buffer(steps), ctypes.create_string_buffer(1)
    addresses = map(ctypes.addressof, (code, licence))
    program = struct.pack("2I2Q", _XDP_PROGRAM, len(steps) // 8, *addresses)
    return open(_bpf(_PROG_LOAD, program), "rb")


def _bpf(command: int, attributes: bytes) -> int:
    number = _SYS_BPF.get(platform.machine())
    if number is None:
        raise LabError(f"the lab cannot lose packets on a {platform.machine()} processor")
    try:
        return linux.system_call(number, command, attributes, len(attributes))
    except OSError as error:
        raise LabError(f"losing packets needs XDP, which Linux refuses: {error.strerror}") from None


if __name__ == "__main__":  # a trial, for `doctor`
    WireLoss(os.open("/proc/self/ns/net", os.O_RDONLY), sys.argv[1], 1.0).end()
