"""What the controller and a switch's queue keeper tell each other through OVSDB."""

from ryu_qosrestore.dataplane.ovsdb_client import ROOT, Json, as_map, read_map

# Keys of `external_ids`.
OURS = "qosrestore"  # on a row that the controller made
HAS_FILTER = "qosrestore-queue-filter"  # on a bridge whose tc filters stand in for set_queue
KEPT = "qosrestore-kept"  # on a QoS that the keeper has taken over
KEPT_UP_TO = "qosrestore-kept-cfg"  # on the root: the last `next_cfg` that the kernel matches

KEEPER_LOCK = "qosrestore_queue_keeper"  # held for as long as the keeper lives
HTB, HANDS_OFF = "linux-htb", "linux-noop"  # types of QoS
WHERE_KEPT = [["type", "==", HANDS_OFF], ["external_ids", "includes", as_map({KEPT: "true"})]]


def is_kept(qos: Json) -> bool:
    return bool(qos["type"] == HANDS_OFF and read_map(qos["external_ids"]).get(KEPT) == "true")


def marking(key: str, value: str | None) -> list[Json]:
    """The mutations that set a mark, or with None remove it."""
    removal = ["external_ids", "delete", ["set", [key]]]
    return [removal, ["external_ids", "insert", as_map({key: value} if value else {})]]


def vouch(change: str | None) -> Json:
    return {"op": "mutate", **ROOT, "mutations": marking(KEPT_UP_TO, change)}
