"""Mininet's prompt, with the lab's own commands."""

import shlex
import sys
from typing import Any

from mininet.cli import CLI
from mininet.log import lg

from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.server import Server


class Prompt(CLI):  # type: ignore[misc]
    readlineInited = True  # keeps Mininet's history file out of the user's home

    def __init__(self, mininet: Any, server: Server) -> None:
        self._server = server
        self.identchars = CLI.identchars + "".join(mininet.keys())
        lg.handlers[0].setStream(sys.stdout)
        super().__init__(mininet)

    def onecmd(self, line: str) -> bool:
        try:
            return bool(super().onecmd(line))
        except (ValueError, LabError) as error:
            print(f"*** {error}")
            return False

    def do_cut(self, line: str) -> None:
        """Cut links. Usage: cut [--silent] LINK..."""
        words = shlex.split(line)
        links = [word for word in words if word != "--silent"]
        self._server.perform({"action": "cut", "links": links, "silent": "--silent" in words})

    def do_mend(self, line: str) -> None:
        """Mend links. Usage: mend LINK..."""
        self._server.perform({"action": "mend", "links": shlex.split(line)})
