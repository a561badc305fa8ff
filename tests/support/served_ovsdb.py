"""A model OVSDB for each switch of a model network, on Unix sockets, for any number of clients.

ovsdb = ServedOvsdb(served.net, folder)
served.settings["ovsdb"] = ovsdb.setting
served.switches.run(ovsdb.start())  # in the network's thread
...
served.switches.call(ovsdb.close)
"""

import asyncio
import json
from functools import partial

from ryu_qosrestore.model.network import Scheduler
from ryu_qosrestore.ovsdb.stream import MessageStream
from tests.support.model_ovsdb import ModelOvsdb

WITH_KEEPER = Scheduler("hfsc", kept=True)


class ServedOvsdb:
    """It is also the `conditions` of its `ModelOvsdb`s, which are read when a client connects."""

    def __init__(self, net, folder, scheduler=WITH_KEEPER):
        self.scheduler, self.facts, self.erased, self.without_ovsdb = scheduler, {}, set(), set()
        self.setting = f"unix:{folder}/{{dpid}}.sock"
        self.servers = {dpid: ModelOvsdb(net, dpid, self) for dpid in net.switches}
        self._folder = folder
        self._listeners, self._transports = [], set()

    async def start(self):
        listen = asyncio.get_running_loop().create_unix_server
        for dpid, server in self.servers.items():
            session = partial(_Session, server, self._transports)
            self._listeners.append(await listen(session, f"{self._folder}/{dpid}.sock"))

    def close(self):
        for each in (*self._listeners, *self._transports):
            each.close()


class _Session(asyncio.BufferedProtocol):
    _buffer = memoryview(bytearray(1 << 16))  # shared, since it is emptied as soon as it is filled

    def __init__(self, server, transports):
        self._server, self._transports = server, transports
        self._stream = MessageStream()

    def connection_made(self, transport):
        self._transport = transport
        self._transports.add(transport)
        self._server.refresh()

    def connection_lost(self, error):
        self._transports.discard(self._transport)

    def get_buffer(self, size):
        return self._buffer

    def buffer_updated(self, size):
        for request in self._stream.feed(bytes(self._buffer[:size])):
            try:
                result = self._server.answer(request["method"], request["params"])
            except ConnectionError:
                self._transport.close()
                return
            answer = {"id": request["id"], "result": result, "error": None}
            self._transport.write(json.dumps(answer, check_circular=False).encode())
