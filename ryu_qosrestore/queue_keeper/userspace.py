"""The tc set-up that makes Open vSwitch's userspace datapath honour its queues.

That datapath ignores `set_queue`. The controller names each path's queue after its label, so one
fixed filter on each link's port can pick the queue from the frame. Queue q is class 1:(q + 1).
"""

_LOAD_WORD, _LOAD_HALF, _LOAD_BYTE, _SHIFT, _AND, _ADD = 0x20, 0x28, 0x30, 0x74, 0x54, 0x04
_IF_EQUAL, _IF_SET, _RETURN, _RETURN_RESULT = 0x15, 0x45, 0x06, 0x16
_FIRST_CLASS = 0x10001
_LIVENESS, _BEST_EFFORT, _RETURNING = 0, 1, 2

# Classic BPF: operation, lines to skip if true, lines to skip if false, operand.
_FILTER = (
    (_LOAD_HALF, 0, 0, 12),
    (_IF_EQUAL, 0, 6, 0x8847),  # MPLS
    (_LOAD_WORD, 0, 0, 14),
    (_SHIFT, 0, 0, 12),
    (_IF_SET, 12, 0, 0x8000),
    (_AND, 0, 0, 0x7FFF),
    (_ADD, 0, 0, _FIRST_CLASS),
    (_RETURN_RESULT, 0, 0, 0),
    (_IF_EQUAL, 0, 9, 0x8100),  # our tag, whose VLAN number is the queue's, best effort's too
    (_LOAD_HALF, 0, 0, 14),
    (_IF_SET, 3, 0, 0x2000),
    (_AND, 0, 0, 0x0FFF),
    (_ADD, 0, 0, _FIRST_CLASS),
    (_RETURN_RESULT, 0, 0, 0),
    (_AND, 0, 0, 0xE000),
    (_IF_EQUAL, 0, 1, 0x6000),  # best effort, under a tag that repeats the host's VLAN
    (_RETURN, 0, 0, _FIRST_CLASS + _BEST_EFFORT),
    (_RETURN, 0, 0, _FIRST_CLASS + _RETURNING),
    (_LOAD_BYTE, 0, 0, 0),
    (_IF_SET, 0, 1, 1),  # LLDP and BFD: no other multicast crosses a link without a label
    (_RETURN, 0, 0, _FIRST_CLASS + _LIVENESS),
    (_RETURN, 0, 0, _FIRST_CLASS + _BEST_EFFORT),
)
# In packets, for the queues that may overflow. All ports send through one socket, and what waits
# counts against that socket's buffer.
SHORT_QUEUES = {_LIVENESS: 50, _BEST_EFFORT: 50, _RETURNING: 200}


def filter_command(interface: str) -> str:
    program = ",".join(" ".join(map(str, line)) for line in _FILTER)
    return (
        f"filter replace dev {interface} parent 1: protocol all prio 1 handle 1 "
        f"bpf bytecode '{len(_FILTER)},{program}'"
    )


def length_command(interface: str, queue: int, packets: int) -> str:
    """A full queue drops its oldest packet. One that refused the newest would fail the userspace
    datapath's send, and that discards the rest of the batch: other queues' packets with it.
    """
    return f"qdisc replace dev {interface} parent 1:{queue + 1:x} pfifo_head_drop limit {packets}"
