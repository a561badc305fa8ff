"""The Linux system calls that the lab needs and Python 3.11 does not wrap."""

import ctypes
import fcntl
import os
import socket
import struct
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mininet_scenarios.errors import LabError

_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
SO_TIMESTAMPNS = 35
SOL_PACKET, PACKET_AUXDATA = 263, 8
_AUXDATA, _HAS_TAG = struct.Struct("@I12xHH"), 1 << 4
_TIMESPEC = struct.Struct("@ll")
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 1
_IFREQ = struct.Struct("16sH22x")
_SYS_PIDFD_GETFD = 438

_libc = ctypes.CDLL(None, use_errno=True)


def run(command: Sequence[str | Path], stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True)
    if done.returncode:
        raise LabError(f"{' '.join(map(str, command))[:200]} failed: {done.stderr.strip()}")
    return done.stdout


@contextmanager
def entered(kind: str, namespace: int) -> Iterator[None]:
    """Within the block, this thread's new sockets ("net") or children ("pid") are in that
    namespace.
    """
    with open(f"/proc/thread-self/ns/{kind}", "rb") as original:
        _checked(_libc.setns(namespace, 0))
        try:
            yield
        finally:
            _checked(_libc.setns(original.fileno(), 0))


def set_interface(socket_beside_it: socket.socket, name: str, up: bool) -> None:
    """`ip link set`, without starting a process that would compete with the failover."""
    asked = fcntl.ioctl(socket_beside_it, _SIOCGIFFLAGS, _IFREQ.pack(name.encode(), 0))
    flags = _IFREQ.unpack(asked)[1]
    flags = flags | _IFF_UP if up else flags & ~_IFF_UP
    fcntl.ioctl(socket_beside_it, _SIOCSIFFLAGS, _IFREQ.pack(name.encode(), flags))


def widen_buffers(sock: socket.socket, size: int, send_size: int = 0) -> None:
    """Go past the machine's limit for this socket alone: the sysctl is not the lab's to change."""
    with suppress(PermissionError):
        sock.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, send_size or size)
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)


def packet_sockets(pid: int) -> Iterator[socket.socket]:
    """Copies of a child's packet sockets. None, where Linux does not lend them."""
    rows = Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:]
    wanted = {f"socket:[{row.split()[-1]}]" for row in rows}
    for entry in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            if os.readlink(entry) in wanted:
                with open(os.pidfd_open(pid), "rb") as process:
                    copy = _libc.syscall(_SYS_PIDFD_GETFD, process.fileno(), int(entry.name), 0)
                with socket.socket(fileno=_checked(copy)) as sock:
                    yield sock


def receive_stamped(sock: socket.socket, size: int) -> tuple[bytes, int]:
    """A packet of a socket with SO_TIMESTAMPNS, and when the kernel got it, as `time.time_ns`."""
    room = socket.CMSG_SPACE(_TIMESPEC.size) + socket.CMSG_SPACE(_AUXDATA.size)
    data, notes, _, _ = sock.recvmsg(size, room)
    seconds = nanoseconds = 0
    for level, _, note in notes:
        if level != SOL_PACKET:
            seconds, nanoseconds = _TIMESPEC.unpack(note)
            continue
        # A packet socket gets a frame's outer VLAN tag apart, if it asks for PACKET_AUXDATA.
        status, tci, tpid = _AUXDATA.unpack(note)
        if status & _HAS_TAG:
            data = data[:12] + struct.pack("!HH", tpid, tci) + data[12:]
    return data, seconds * 1_000_000_000 + nanoseconds


def peer_uid(sock: socket.socket) -> int:
    credentials = struct.Struct("iII")
    raw = sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size)
    return int(credentials.unpack(raw)[1])


def system_call(number: int, *arguments: int | bytes) -> int:
    return _checked(_libc.syscall(number, *arguments))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
