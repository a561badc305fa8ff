"""Debian's kernel under QEMU, which has the kernel datapath, HFSC and netem where the host may not.

The guest has no network card. It runs the host's programs, and can write only to one folder.
"""

import shutil
import subprocess
from pathlib import Path

KERNEL = Path(__file__).parents[2] / ".venv" / "guest-kernel"
QEMU = "qemu-system-x86_64"


def guest_lacks():
    if not shutil.which(QEMU):
        return f"{QEMU} is not installed"
    return None if (KERNEL / "initramfs").exists() else "run scripts/guest-kernel first"


def run_in_guest(script, folder, timeout_s):
    """Runs a shell script as root, in `folder`. Returns its output, and the kernel's."""
    (folder / "job").write_text(script)
    [image] = (KERNEL / "root" / "boot").glob("vmlinuz-*")
    options = f'console=ttyS0 quiet panic=-1 mitigations=off kernel="{KERNEL}" work="{folder}"'
    share = "local,security_model=none,multidevs=remap"
    command = [
        *(QEMU, "-accel", "tcg,tb-size=512", "-m", "1536", "-nodefaults", "-no-reboot"),
        *("-nic", "none", "-display", "none", "-serial", f"file:{folder / 'console'}"),
        *("-kernel", image, "-initrd", KERNEL / "initramfs", "-append", options),
        *("-virtfs", f"{share},mount_tag=host,path=/,readonly=on"),
        *("-virtfs", f"{share},mount_tag=work,path={folder}"),
    ]
    try:
        ending = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=timeout_s
        ).stderr
    except subprocess.TimeoutExpired:
        ending = f"The guest was stopped after {timeout_s} s."
    logs = (path for name in ("output", "console") if (path := folder / name).exists())
    return "\n".join([*(path.read_text(errors="replace") for path in logs), ending])
