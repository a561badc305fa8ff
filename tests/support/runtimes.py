"""The controller beside other apps, under `qosrestore serve` or Ryu's own `ryu-manager`."""

import os
import subprocess
from functools import cache

import pytest

from mininet_scenarios import ryu_env
from mininet_scenarios.errors import LabError
from tests.support.served import Served

RUNTIMES = ("os-ken", "ryu")


@cache
def ryu_manager():
    try:
        return ryu_env.ensure()
    except LabError as error:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))


class ServedWithApps(Served):
    """`apps` are files or modules. `options` are added to the command line."""

    def __init__(self, runtime, network, folder, *, apps=(), options=(), **settings):
        super().__init__(network, folder, **settings)
        self.runtime, self.apps, self.options = runtime, list(apps), list(options)

    def command(self):
        if self.runtime == "os-ken":
            return [*super().command(), *(f"--app={app}" for app in self.apps), *self.options]
        file = self.log.with_name("settings.conf")
        lines = (f"{key} = {value}\n" for key, value in self.settings.items())
        file.write_text("".join(["[qosrestore]\n", *lines]))
        apps = ["ryu_qosrestore.app", *self.apps]
        return [ryu_manager(), f"--config-file={file}", *self.options, *apps]

    def refusal(self):
        """The last line that it writes, when it will not start."""
        ended = subprocess.run(self.command(), capture_output=True, text=True, timeout=60)
        assert ended.returncode == 2, ended.stderr
        assert "Traceback" not in ended.stderr
        return ended.stderr.splitlines()[-1]
