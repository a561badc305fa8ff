"""Installs Debian's PostgreSQL, for `lab up --standby` and the tests."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from mininet_scenarios import linux, postgres
from mininet_scenarios.errors import LabError

_APT = ("env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-o", "DPkg::Lock::Timeout=120")
# Without this, the package would make a server of its own, and start it at every boot.
_NO_CLUSTER = Path("/etc/postgresql-common/createcluster.d/qosrestore.conf")


def ensure() -> None:
    if postgres.programs():
        return
    if os.geteuid() or not shutil.which("apt-get"):
        raise LabError("PostgreSQL's server is not installed: sudo apt-get install postgresql")
    print("Installing with apt-get: postgresql (needed once)", file=sys.stderr)
    subprocess.run([*_APT, "update"], capture_output=True)  # the lists at hand may do
    _NO_CLUSTER.parent.mkdir(parents=True, exist_ok=True)
    _NO_CLUSTER.write_text("create_main_cluster = false\n")
    try:
        linux.run([*_APT, "install", "-y", "--no-install-recommends", "postgresql"])
    finally:
        _NO_CLUSTER.unlink(missing_ok=True)


if __name__ == "__main__":
    try:
        ensure()
    except LabError as error:
        sys.exit(f"error: {error}")
