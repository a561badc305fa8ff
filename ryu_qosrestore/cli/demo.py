"""`scripts/demo`: admit connections on the emulated ISP, break it, and say what happened."""

import sys
from collections.abc import Iterator
from typing import Any

import typer

from mininet_scenarios.drills.booking import Bookings
from mininet_scenarios.drills.round import Outcome
from mininet_scenarios.drills.runner import LAB_SETTINGS, DrillResult, run_drill
from mininet_scenarios.drills.spec import Drill, parse_drill
from mininet_scenarios.drills.targets import Target
from mininet_scenarios.drills.transfers import TransferOutcome
from mininet_scenarios.lab.client import Lab
from mininet_scenarios.lab.config import LabConfig
from mininet_scenarios.lab.launch import start_lab
from ryu_qosrestore.cli.errors import FAILURES
from ryu_qosrestore.cli.lab import Runtime, RuntimeOption, Settings, parse_settings
from ryu_qosrestore.cli.output import note, print_facts, print_table, say
from ryu_qosrestore.cli.reports import bandwidth_facts, milliseconds
from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.formats.path_text import hops, paths_of
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import format_rate
from ryu_qosrestore.model.request import SCHEMES

_TRAFFIC = {"rate": "400kbit/s", "peak": "1Mbit/s", "burst": "1512B", "max_packet": "200B"}
_VOICE, _CONTROL, *_OTHERS = (
    {"id": name, "protection": scheme, "source": source, "target": target, "max_delay": bound}
    | _TRAFFIC
    for name, scheme, source, target, bound in (
        ("voice", "1:1", "seattle", "new-york", "80ms"),
        ("control", "1+1", "denver", "new-york", "80ms"),
        ("video", "1:1", "los-angeles", "washington", "70ms"),
        ("ledger", "1:1", "houston", "charlton", "70ms"),
    )
)
_COPY = {"id": "copy", "tcp": True, "rate": "2Mbit/s", "max_delay": "500ms"}
_ALL: list[dict[str, Any]] = [_VOICE, _CONTROL, *({**other, "send": 0.1} for other in _OTHERS)]


def demo(runtime: RuntimeOption = Runtime.OS_KEN, settings: Settings = None) -> None:
    """Admit connections on an emulated ISP, cut and flood its links, and print what happened."""
    network = load_topology("isp18")
    note("Starting 18 Open vSwitch switches and the controller...")
    chosen = LAB_SETTINGS | {"costs": "unit"} | parse_settings(settings)
    with start_lab(LabConfig(network=network, runtime=runtime.value, settings=chosen), 0) as lab:
        api = Client(lab.url)
        status = api.get("/status")
        say(f"The controller, under {status['runtime']}, found {status['links']['up']} links.")
        link = _show_admissions(lab, api, network)
        held = True
        for drill in _drills(link):
            say(f"\n{drill.about}\n")
            result = run_drill(lab, api, network, drill)
            _show_result(result)
            held &= result.held
    say("Every promise held." if held else "A promise was broken.")
    raise typer.Exit(0 if held else 1)


def _drill(about: str, connections: list[dict[str, Any]], link: str, *steps: str) -> Drill:
    promises = {"outage": "200ms", "loss": "0.1%"}
    fields = {"about": about, "connections": connections, "targets": link, "promises": promises}
    return parse_drill(fields | {"steps": list(steps)}, "demo")


def _drills(link: str) -> Iterator[Drill]:
    cut = ("wait 500ms", "cut", "wait 1s")
    yield _drill(f"2. Cut {link} under sequence-numbered UDP traffic", _ALL, link, *cut)
    yield _drill(
        "3. Kill the controller, and cut it again: the switches move 1:1 traffic by themselves",
        *([_VOICE], link, "kill controller", *cut),
    )
    yield _drill(
        "4. Flood both of its paths with best effort, at twice their capacity, and cut once more",
        *([_VOICE], link, "flood", "wait 2s", "cut", "wait 2s"),
    )
    yield _drill(
        f"5. Copy data by TCP over a booking of {_COPY['rate']}, and cut the link halfway",
        *([_COPY], link, "wait 4s", "cut", "wait 4s"),
    )


def _show_admissions(lab: Lab, api: Client, network: Network) -> str:
    """Returns a link that both a 1:1 and a 1+1 connection depend on."""
    say(f"\n1. Admit four connections of {_TRAFFIC['rate']}, each with a bound on its delay\n")
    bookings = Bookings(lab, api, network)
    for subject in _drill("-", _ALL, "-", "wait 1s").subjects:
        bookings.add(subject, Target("", ()))
    admitted = {each["id"]: each for each in api.get("/connections")["connections"]}
    rows = [
        (
            *(name, SCHEMES[connection["protection"]], role, format_rate(path["rate_bps"])),
            *(milliseconds(path["delay_ms"]), hops(path)),
        )
        for name, connection in admitted.items()
        for role, path in paths_of(connection)
        if path
    ]
    print_table(("Connection", "Scheme", "Path", ">Reserved", ">Bound", "Switches"), rows)
    say()
    print_facts(bandwidth_facts(api.get("/status")["bandwidth"]))
    bookings.release(background_too=True)
    voice, control = (admitted[name]["service"]["links"] for name in ("voice", "control"))
    return str(max(voice, key=lambda link: link in control))


def _show_result(result: DrillResult) -> None:
    [played] = result.rounds
    headings = ("Connection", ">Outage", ">Lost", ">Worst delay", ">Bound", "Now on")
    if played.connections:
        print_table(headings, map(_row, played.connections))
    if played.transfers:
        headings = ("Connection", ">Booked", ">Before the cut", ">After it", ">Overall", ">Moves")
        print_table(headings, map(_transfer_row, played.transfers))
    if played.flooded_links:
        say(f"The flood overflowed {played.filled_links} of {played.flooded_links} links.")
    for check in (check for check in result.checks if not check.held):
        say(f"BROKEN: {check.name}, {check.promise}: {check.measured}")


def _row(outcome: Outcome) -> tuple[str, ...]:
    seen = outcome.measured
    return (
        f"{outcome.id} ({SCHEMES[outcome.protection]})",
        f"{max(seen.outages_ms.values()):.1f} ms" if seen.outages_ms else "-",
        f"{seen.sent - seen.delivered} of {seen.sent:,}",
        f"{seen.nearest_to_bound * seen.bound_ms:.1f} ms",
        f"{seen.bound_ms:.1f} ms",
        " > ".join(outcome.path_after) if outcome.moves else "the same path",
    )


def _transfer_row(transfer: TransferOutcome) -> tuple[str, ...]:
    rates = transfer.rate_bps, *(each.bps for each in transfer.stretches), transfer.mean_bps
    name = f"{transfer.id} ({SCHEMES[transfer.protection]})"
    return name, *map(format_rate, rates), str(transfer.moves)


if __name__ == "__main__":
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command()(demo)
    try:
        app(prog_name="scripts/demo")
    except (InputError, *FAILURES) as error:
        sys.exit(f"error: {error}")
