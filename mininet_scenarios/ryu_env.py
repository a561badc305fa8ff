"""Builds a virtual environment in which real Ryu 4.34 runs this installation's controller.

Ryu's source package does not build with current setuptools, so it cannot be a dependency. The
environment holds Ryu and what only Ryu needs, and borrows all else from this interpreter.
"""

import fcntl
import hashlib
import os
import site
import sys
import sysconfig
from pathlib import Path

import ryu_qosrestore
from mininet_scenarios import linux
from mininet_scenarios.errors import LabError

_BUILD_TOOLS = ("setuptools==67.8.0", "wheel", "pbr")
_RYU = "ryu==4.34"
_REMOVED_FROM_EVENTLET = "from eventlet.wsgi import ALREADY_HANDLED"
# The controller looks up no names, and eventlet's resolver is slow to load and prints warnings.
_PLAIN_DNS = "import os; os.environ.setdefault('EVENTLET_NO_GREENDNS', 'yes')\n"


def ensure(folder: Path | None = None) -> Path:
    """The path of `ryu-manager`, in an environment that is built unless it is there."""
    folder = (folder or _default_folder()).absolute()
    finished = folder / "built"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not finished.exists():
                print(f"Installing Ryu 4.34 in {folder} (needed once)", file=sys.stderr)
                _build(folder)
                finished.touch()
    except OSError as error:
        raise LabError(f"cannot build Ryu's environment in {folder}: {error.strerror}") from None
    return folder / "bin" / "ryu-manager"


def _default_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    installation = f"{sys.prefix} {sys.version} {ryu_qosrestore.__file__}"
    return cache / "qosrestore" / f"ryu-{hashlib.sha256(installation.encode()).hexdigest()[:12]}"


def _build(folder: Path) -> None:
    linux.run([sys.executable, "-m", "venv", folder])
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    borrowed = [*site.getsitepackages(), str(Path(ryu_qosrestore.__file__).parents[1])]
    if site.ENABLE_USER_SITE:
        borrowed.insert(0, site.getusersitepackages())
    lines = [f"import site; site.addsitedir({path!a})\n" for path in borrowed]
    (packages / "qosrestore-borrowed.pth").write_text("".join([*lines, _PLAIN_DNS]))

    install = [str(folder / "bin" / "python"), "-Pm", "pip", "install", "--quiet"]
    linux.run([*install, *_BUILD_TOOLS])
    linux.run([*install, "--no-build-isolation", _RYU])
    wsgi = packages / "ryu" / "app" / "wsgi.py"
    wsgi.write_text(wsgi.read_text().replace(_REMOVED_FROM_EVENTLET, "ALREADY_HANDLED = None"))
    linux.run([folder / "bin" / "ryu-manager", "--version"])
