"""What the controller and a switch's queue keeper tell each other through OVSDB."""

import json
from typing import NamedTuple

from ryu_qosrestore.ovsdb.client import ROOT, Json, as_map, read_map

# Keys of `external_ids`.
OURS = "qosrestore"  # on a row that the controller made, or an interface whose BFD it set up
EPOCH = "qosrestore-epoch"  # on a bridge: of the last active controller that claimed it
RAISED_MTU = "qosrestore-mtu"  # on an interface whose `mtu_request` is the controller's
HAS_FILTER = "qosrestore-queue-filter"  # on a bridge whose tc filters stand in for set_queue
NO_HFSC = "qosrestore-no-hfsc"  # on a QoS: HFSC was tried, and the kernel has none
KEPT = "qosrestore-kept"  # on a QoS that the keeper has taken over
WAS_HFSC = "qosrestore-kept-hfsc"  # on such a QoS, if its owner had chosen HFSC
REPORT = "qosrestore-kept-report"  # on such a QoS: a `Report`, as JSON
KEEPER_CFG = "qosrestore-kept-cfg"  # on the root: the last `next_cfg` that has been reported on

# Keys of a queue's `other_config` that Open vSwitch ignores and the keeper applies.
QUANTUM, CEILING_BUCKET, MOST_PACKETS = (f"qosrestore-{k}" for k in ("quantum", "cburst", "limit"))

KEEPER_LOCK = "qosrestore_queue_keeper"  # held for as long as the keeper lives
HTB, HFSC, NOOP = "linux-htb", "linux-hfsc", "linux-noop"  # types of QoS
WHERE_KEPT = [["type", "==", NOOP], ["external_ids", "includes", as_map({KEPT: "true"})]]

MOST_32_BIT_BPS = 8 * (2**32 - 1)  # for HFSC, and for HTB under Open vSwitch before 3.2


class Report(NamedTuple):
    """What the keeper last saw in the kernel."""

    scheduler: str  # "htb", "hfsc", or empty
    error: str
    limit_bps: int  # of someone else's shaping above ours, like the delay
    delay_s: float
    drops: dict[int, int]  # by queue, for those of paths that have dropped anything

    def text(self) -> str:
        return json.dumps(self._asdict(), sort_keys=True)


def read_report(qos: Json) -> Report | None:
    """None from a keeper of the first release, which makes HTB and reports nothing."""
    text = read_map(qos["external_ids"]).get(REPORT)
    if text is None:
        return None
    try:
        fields = json.loads(text)
        drops = {int(queue): int(count) for queue, count in fields["drops"].items()}
        limit_bps, delay_s = max(0, int(fields["limit_bps"])), int(1e9 * fields["delay_s"]) / 1e9
        return Report(
            str(fields["scheduler"]), str(fields["error"]), limit_bps, abs(delay_s), drops
        )
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        return Report("", "its report cannot be read", 0, 0.0, {})


def has_mark(row: Json, mark: str) -> bool:
    return mark in read_map(row["external_ids"])


def is_kept(qos: Json) -> bool:
    return bool(qos["type"] == NOOP and read_map(qos["external_ids"]).get(KEPT) == "true")


def setting(column: str, values: dict[str, str | None]) -> list[Json]:
    """The mutations that set these keys of a map, or with None remove them."""
    present = {key: value for key, value in values.items() if value is not None}
    return [[column, "delete", ["set", list(values)]], [column, "insert", as_map(present)]]


def marking(key: str, value: str | None) -> list[Json]:
    return setting("external_ids", {key: value})


def confirming(change: str | None) -> Json:
    """The operation that says up to which `next_cfg` the keeper's reports hold; None for none."""
    return {"op": "mutate", **ROOT, "mutations": marking(KEEPER_CFG, change)}
