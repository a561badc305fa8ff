import os
import subprocess

import pytest

from tests.release.versions import ROOT, Version


@pytest.fixture(scope="session")
def release():
    unpacked = subprocess.run([ROOT / "scripts/last-release"], capture_output=True, text=True)
    if unpacked.returncode:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(unpacked.stderr.strip())
    release = Version(ROOT / unpacked.stdout.strip())
    found = release.python("-c", "import ryu_qosrestore; print(ryu_qosrestore.__file__)")
    assert found.startswith(str(release.folder))
    return release
