"""Two real controllers on one real PostgreSQL, with model switches that connect to both."""

from contextlib import closing, suppress
from copy import deepcopy

from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.shared import epoch_of
from ryu_qosrestore.store.url import PostgresUrl
from tests.support import openflow as of
from tests.support.postgres import run_sql
from tests.support.served import Served, Switches, wait_until
from tests.support.served_ovsdb import ServedOvsdb

PATIENCE_S = 240  # on a busy machine, a controller can take a minute to start

# Whoever writes a record or takes the lease leaves its name, which is its OpenFlow port.
_NOTE_WRITERS = """
CREATE TABLE writers (place serial, revision bigint, name text);
CREATE FUNCTION note_writer() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO writers VALUES (DEFAULT, new.revision, current_setting('application_name'));
    RETURN NULL;
END $$;
CREATE TRIGGER note AFTER INSERT OR UPDATE ON qosrestore_records
    FOR EACH ROW EXECUTE FUNCTION note_writer();
CREATE TRIGGER note AFTER UPDATE ON qosrestore_lease
    FOR EACH ROW WHEN (old.revision <> new.revision) EXECUTE FUNCTION note_writer()
"""


class ServedPair:
    """Use it in a `with`. It notes who writes to the switches and to the database."""

    def __init__(self, network, folder, database_url, *, queues=False, **settings):
        self.database_url = database_url
        self.controllers = []
        for name in ("a", "b"):
            (folder / name).mkdir()
            served = Served(network, folder / name, **settings)
            joint = "&" if "?" in database_url else "?"
            name = f"application_name={served.openflow_port}"
            served.settings["database"] = database_url + joint + name
            self.controllers.append(served)
        self.net = self.controllers[1].net = self.controllers[0].net
        self.ovsdb = ServedOvsdb(self.net, folder) if queues else None
        for served in self.controllers if queues else ():
            served.settings["ovsdb"] = self.ovsdb.setting
        self._switch_writes = {dpid: [] for dpid in self.net.switches}
        for switch in self.net.switches.values():
            switch.on_write = lambda line, switch=switch: self._note_write(switch, line)

    def __enter__(self):
        with closing(PostgresStore(PostgresUrl(self.database_url))) as store:
            store.follow(None)  # which makes the tables
        run_sql(self.database_url, _NOTE_WRITERS)
        self.switches = Switches(self.net, *(each.openflow_port for each in self.controllers))
        try:
            if self.ovsdb:
                self.switches.run(self.ovsdb.start())
            for served in self.controllers:
                served.switches = self.switches
                served.start()
            self.wait_until_settled()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for served in self.controllers:
            served.kill()
        if self.ovsdb:
            self.switches.call(self.ovsdb.close)
        self.switches.close()

    def queue_count(self):
        servers = self.ovsdb.servers.values() if self.ovsdb else ()
        return self.switches.call(lambda: sum(len(server.queues) for server in servers))

    def wait_until_settled(self):
        """Returns the active and the standby, once both agree and see the network as it is."""

        def settled():
            by_role = {}
            for served in self.controllers:
                assert served.process.poll() is None, served.log.read_text()[-3000:]
                with suppress(OSError):
                    status = served.request("GET", "/status")[1]
                    assert status["database"] != "behind", status
                    if status["database"] == "ok" and status["ready"]:
                        by_role[status["role"]] = served, status
            if len(by_role) < 2:
                return None
            (active, status), (standby, standbys) = by_role["active"], by_role["standby"]
            agree = standbys["active_url"] == active.url
            return agree and active.is_settled(status) and (active, standby)

        return wait_until(settled, "the pair to settle", PATIENCE_S)

    def check_single_writer(self):
        """Each epoch has one writer, the same everywhere, and no writes after the next begins.

        Returns the number of epochs.
        """
        rows = run_sql(self.database_url, "SELECT revision, name FROM writers ORDER BY place")
        assert rows == sorted(rows)
        writers = {(epoch_of(revision), int(name)) for revision, name in rows}
        assert len(dict(writers)) == len(writers), writers
        for dpid, writes in self.switches.call(deepcopy, self._switch_writes).items():
            assert writes == sorted(writes), (dpid, writes)
            for epoch, port, role in writes:
                assert role == of.MASTER and (epoch, port) in writers, (dpid, epoch, port, role)
        assert run_sql(self.database_url, "SELECT found_behind FROM qosrestore_lease") == [(0,)]
        return len(writers)

    def _note_write(self, switch, line):
        writes = self._switch_writes[switch.dpid]
        write = epoch_of(switch.generation or 0), line.port, line.role
        if write not in writes[-1:]:
            writes.append(write)
