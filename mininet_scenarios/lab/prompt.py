"""Mininet's prompt, with the lab's own commands."""

import shlex
import subprocess
import sys
from typing import Any

from mininet.cli import CLI
from mininet.log import lg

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
        except Exception as error:  # Mininet raises plain ones, which would end the lab
            print(f"*** {error}")
            return False

    def do_cut(self, line: str) -> None:
        """Cut links. Usage: cut [--silent | --loss 10%] LINK..."""
        links, silent, loss = [], False, None
        words = iter(shlex.split(line))
        for word in words:
            if word == "--silent":
                silent = True
            elif word == "--loss":
                loss = next(words, "")
            elif word.startswith("--loss="):
                loss = word.removeprefix("--loss=")
            else:
                links.append(word)
        self._act_on_links("cut", links, silent=silent, loss=loss)

    def do_mend(self, line: str) -> None:
        """Mend links. Usage: mend LINK..."""
        self._act_on_links("mend", shlex.split(line))

    def _act_on_links(self, action: str, links: list[str], **options: object) -> None:
        if not links:
            raise ValueError(f"name the links to {action}")
        for note in self._server.perform({"action": action, "links": links, **options})["notes"]:
            print(f"*** {note}")

    def do_iperf(self, line: str) -> None:
        """Measure TCP between two hosts. Usage: iperf [CLIENT SERVER]"""
        # Mininet's own waits for ever, for a report that iperf 2.1 no longer prints.
        hosts = {host.name: host for host in self.mn.hosts}
        names = line.split() or [self.mn.hosts[0].name, self.mn.hosts[-1].name]
        if len(names) != 2 or not hosts.keys() >= set(names):
            raise ValueError("usage: iperf [CLIENT SERVER], with two of the hosts")
        client, server = names
        with hosts[server].popen(["iperf", "-s"], stderr=subprocess.STDOUT) as listener:
            try:
                listener.stdout.readline()  # its greeting
                self.default(f"{client} iperf -t 5 -c {server}")
            finally:
                listener.kill()
