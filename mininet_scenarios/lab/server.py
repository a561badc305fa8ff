"""The running lab's commands. A request is one line of JSON, and so is its answer."""

import json
import os
import socket
import threading
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from mininet_scenarios import linux
from mininet_scenarios.errors import LabError, LabRefusal
from mininet_scenarios.lab.control_plane import ControlPlane
from mininet_scenarios.lab.controller import Controller
from mininet_scenarios.lab.emulation import Emulation
from ryu_qosrestore.formats.shares import parse_share
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError

Answer = dict[str, Any]

_LONGEST_REQUEST = 1 << 16


class Server:
    def __init__(self, emulation: Emulation, plane: ControlPlane) -> None:
        self._emulation = emulation
        self._plane = plane
        # Controllers have locks of their own, so that a link can be cut while one starts.
        self._network_lock = threading.Lock()

    def serve(self, listener: socket.socket) -> None:
        def accept() -> None:
            while True:
                client, _ = listener.accept()
                threading.Thread(target=self._answer, args=[client], daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()

    def await_discovery(self) -> None:
        network, controller = self._emulation.network, self._plane.first

        def is_whole(status: Answer) -> bool:
            counts = status["switches"]["connected"], status["links"]["up"]
            return bool(status["settled"]) and counts == (len(network.nodes), len(network.links))

        def knows_hosts(_status: Answer) -> bool:
            return len(controller.api.get("/topology")["hosts"]) >= len(network.nodes)

        controller.wait_for("every link to be discovered", is_whole)
        self._emulation.after_discovery()
        controller.wait_for("every host to be seen", knows_hosts)
        # On a busy machine, all that work can starve a switch until BFD drops its links.
        controller.wait_for("every link to be up", is_whole)
        if standby := self._plane.second:
            standby.wait_for("the standby to catch up", is_whole)

    def perform(self, request: dict[str, Any]) -> Answer:
        """`files` in the answer are opened here and lent to the client."""
        emulation, plane = self._emulation, self._plane
        match request:
            case {"action": "cut" | "mend", "link": str(link), **rest}:
                return self.perform({**rest, "action": request["action"], "links": [link]})
            case {"action": "cut", "links": list(ids)}:
                with self._network_lock:
                    return self._cut(ids, bool(request.get("silent")), request.get("loss"))
            case {"action": "mend", "links": list(ids)}:
                with self._network_lock:
                    links = emulation.find_links(ids)
                    notes = emulation.faults.notes_on_mend(links)
                    emulation.mend(links)
                return {"notes": notes}
            case {"action": "faults"}:
                with self._network_lock:
                    return {"links": emulation.faults.describe(emulation.network.links)}
            case {"action": "connect", "a": str(a), "b": str(b)}:
                with self._network_lock:
                    return {"link": emulation.connect(a, b).id}
            case {"action": "stop-switch", "name": str(name)}:
                with self._network_lock:
                    emulation.stop_switch(name)
            case {"action": "start-switch", "name": str(name)}:
                with self._network_lock:
                    emulation.start_switch(name)
                for controller in plane.controllers:
                    self._await(controller)
                emulation.switches[name].tune_queues()
                emulation.hosts[name].announce()
            case {"action": str(action)} if action.endswith("-controller"):
                controller = plane.controller(request.get("second"))
                self._act_on(controller, action.removesuffix("-controller"))
            case {"action": "stop-database"}:
                with plane.database_lock:
                    plane.database.stop()
            case {"action": "start-database"}:
                with plane.database_lock:
                    plane.database.start()
                plane.await_database()
            case {"action": "query-database", "statement": str(statement)}:
                return {"rows": plane.database.sql(statement)}
            case {"action": "refresh-topology"}:
                plane.topology.refresh()
            case {"action": "pin-neighbours"}:
                emulation.pin_neighbours()
            case {"action": "forget-neighbours"}:
                emulation.forget_neighbours()
            case {"action": "describe"}:
                hosts = [asdict(host.spec) for host in emulation.hosts.values()]
                return {"hosts": hosts, "urls": [each.url for each in plane.controllers]}
            case {"action": "log"}:
                return {"files": [plane.controller(request.get("second")).log]}
            case {"action": "processes"}:
                return {"files": ["/proc/self/ns/pid"]}
            case {"action": "node", "name": str(name), "switch": bool(switch)}:
                node = emulation.find_node(name, switch=switch)
                files = [f"/proc/{node.pid}/ns/{kind}" for kind in ("net", "mnt")]
                return {"files": files, "environment": node.environment}
            case _:
                raise InputError("the lab has no such command")
        return {}

    def _cut(self, ids: list[str], silent: bool, loss: object) -> Answer:
        emulation = self._emulation
        links = emulation.find_links(ids)
        if loss is None:
            notes = emulation.faults.notes_on_cut(links, silent=silent)
            emulation.cut(links, silent=silent)
            return {"notes": notes}
        if silent:
            raise InputError("a silent cut loses every packet: give silent or loss, not both")
        with located("loss"):
            share = parse_share(loss)
        emulation.faults.check_loss(links)
        emulation.lose(links, share)
        return {"notes": []}

    def _act_on(self, controller: Controller, action: str) -> None:
        with controller.lock:
            match action:
                case "kill":
                    controller.kill()
                case "stop":
                    controller.stop()
                case "freeze":
                    controller.freeze()
                case "thaw":
                    controller.thaw()
                case "start":
                    with suppress(InputError):  # a reload would say what is wrong with it
                        self._plane.topology.refresh()
                    controller.start()
                    self._await(controller)
                case _:
                    raise InputError("the lab has no such command")

    def _await(self, controller: Controller) -> None:
        switches = self._emulation.switches.values()
        running = sum(switch.running for switch in switches)
        if controller.is_awake:
            self._plane.await_ready(controller, running, running == len(switches))

    def _answer(self, client: socket.socket) -> None:
        files: list[int] = []
        with client, client.makefile("rb") as lines:
            try:
                line = lines.readline(_LONGEST_REQUEST)
                # Any user can reach an abstract socket.
                if str(linux.peer_uid(client)) not in ("0", os.environ.get("SUDO_UID")):
                    raise LabError("this lab belongs to another user")
                answer = {"ok": True, **self.perform(json.loads(line))}
                files = [os.open(path, os.O_RDONLY) for path in answer.pop("files", [])]
            except (ValueError, LabError, OSError) as error:
                answer = {"error": str(error), "bad_input": isinstance(error, ValueError)}
                if isinstance(error, LabRefusal):
                    answer["refused"] = error.reason
            try:
                reply = json.dumps(answer).encode() + b"\n"
                socket.send_fds(client, [reply[:1]], files)
                client.sendall(reply[1:])
            except ConnectionError:
                pass  # the client gave up
            finally:
                for file in files:
                    os.close(file)
