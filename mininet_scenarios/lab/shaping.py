"""The tc set-up that makes Open vSwitch's userspace datapath honour its queues.

That datapath ignores `set_queue`. The controller names each path's queue after its label, so one
fixed filter on each core port can pick the queue from the frame. Queue q is HTB class 1:(q + 1).
"""

_LOAD_WORD, _LOAD_HALF, _SHIFT, _AND, _ADD = 0x20, 0x28, 0x74, 0x54, 0x04
_IF_EQUAL, _IF_SET, _RETURN, _RETURN_RESULT = 0x15, 0x45, 0x06, 0x16
_FIRST_CLASS = 0x10001
_LIVENESS, _BEST_EFFORT, _RETURNING = 0, 1, 2

# Classic BPF: operation, lines to skip if true, lines to skip if false, operand.
_FILTER = (
    (_LOAD_HALF, 0, 0, 12),
    (_IF_EQUAL, 0, 7, 0x8847),  # MPLS
    (_LOAD_WORD, 0, 0, 14),
    (_SHIFT, 0, 0, 12),
    (_IF_SET, 0, 1, 0x8000),
    (_RETURN, 0, 0, _FIRST_CLASS + _RETURNING),
    (_AND, 0, 0, 0x7FFF),
    (_ADD, 0, 0, _FIRST_CLASS),
    (_RETURN_RESULT, 0, 0, 0),
    (_IF_EQUAL, 6, 0, 0x88CC),  # LLDP
    (_LOAD_WORD, 0, 0, 0),
    (_IF_EQUAL, 0, 5, 0x00232000),  # BFD: to 00:23:20:00:00:01, UDP port 3784
    (_LOAD_HALF, 0, 0, 4),
    (_IF_EQUAL, 0, 3, 0x0001),
    (_LOAD_HALF, 0, 0, 36),
    (_IF_EQUAL, 0, 1, 3784),
    (_RETURN, 0, 0, _FIRST_CLASS + _LIVENESS),
    (_RETURN, 0, 0, _FIRST_CLASS + _BEST_EFFORT),
)
_QUEUE_PACKETS = {_LIVENESS: 50, _BEST_EFFORT: 50, _RETURNING: 200}


def filter_command(interface: str) -> str:
    program = ",".join(" ".join(map(str, line)) for line in _FILTER)
    return (
        f"filter replace dev {interface} parent 1: protocol all prio 1 handle 1 "
        f"bpf bytecode '{len(_FILTER)},{program}'"
    )


def short_queue_commands(interface: str, existing_classes: str) -> list[str]:
    """Make the queues that may overflow short, and make them drop their oldest packet.

    A queue that refuses the newest fails Open vSwitch's send, and that discards the rest of the
    batch: reserved packets with it.
    """
    return [
        f"qdisc replace dev {interface} parent 1:{queue + 1} pfifo_head_drop limit {packets}"
        for queue, packets in _QUEUE_PACKETS.items()
        if f"class htb 1:{queue + 1} " in existing_classes
    ]
