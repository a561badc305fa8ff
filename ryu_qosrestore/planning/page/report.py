"""Puts the page together. It loads nothing from anywhere, and needs no script to be read."""

import re
from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.page import summary, tables
from ryu_qosrestore.planning.page.failures import failure_facts, failure_tables
from ryu_qosrestore.planning.page.load_map import LOADS, load_map
from ryu_qosrestore.planning.page.words import percent
from ryu_qosrestore.planning.records import Document

# Control characters, those that turn the text after them round, and bytes that were not Unicode.
_UNSHOWABLE = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def report_html(
    network: Network,
    report: Document,
    requests: Sequence[Request],
    *,
    title: str = "",
    failures: Document | None = None,
) -> str:
    """`report` is what ``route --json`` or ``plan --json`` prints for these requests.

    `failures` is what `worst_failures` says of their bookings.
    """
    facts, listed = list(summary.facts(report)), list[tables.Table]()
    if failures:
        facts += failure_facts(network, report, failures)
        listed += failure_tables(network, report, failures)
    if report.get("upgrades"):
        listed.append(tables.upgrades_table(report["upgrades"]))
    if report.get("dimensioning") and report["dimensioning"]["links"]:
        listed.append(tables.capacities_table(report["dimensioning"]))
    listed += tables.links_table(report), tables.connections_table(report, requests)
    templates = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = templates.from_string(_source("report.html")).render(
        title=title or summary.title(network, report),
        setting=summary.setting(network, report),
        facts=facts,
        map=load_map(network, report["links"]),
        loads=LOADS,
        tables=listed,
        style=_source("report.css"),
        script=_source("report.js"),
        lines=tables.lines_of,
        rate=format_rate,
        describe=_describe,
        digest=lambda text: f"sha256-{b64encode(sha256(text.encode()).digest()).decode()}",
        # The byte-order mark is how Excel knows UTF-8.
        encoded=lambda text: b64encode(text.encode("utf-8-sig", "replace")).decode(),
    )
    return _UNSHOWABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", page)


def _source(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _describe(link: Document) -> str:
    ways = zip("ab", "ba", link["reserved_bps"], link["utilisation"], strict=True)
    lines = (f"{link[a]} > {link[b]}: {format_rate(bps)}, {percent(s)}" for a, b, bps, s in ways)
    return "\n".join((f"{link['id']}, {format_rate(link['capacity_bps'])}", *lines))
