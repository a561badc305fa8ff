"""``qosrestore topology``: check, draw and convert a topology."""

from collections.abc import Callable, Iterator
from math import comb
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ryu_qosrestore.cli import options
from ryu_qosrestore.cli.output import note, print_facts, print_json, some

if TYPE_CHECKING:
    from ryu_qosrestore.model.network import Network
    from ryu_qosrestore.planning.connectivity import Connectivity

MAX_GROUPS_SHOWN = 8


def register(app: typer.Typer) -> None:
    app.command()(topology)


def topology(
    source: options.Topology,
    capacity: options.Capacity = None,
    delay: options.Delay = None,
    unit: options.Unit = None,
    encoding: options.Encoding = None,
    draw: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it, as .svg, .png or .pdf.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Convert it to our .json or .yaml."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check, draw or convert a topology. Says what cannot be protected."""
    from ryu_qosrestore.formats.topology import topology_document
    from ryu_qosrestore.formats.writing import document_text, write_file
    from ryu_qosrestore.planning.connectivity import analyse_connectivity

    options.check_output("--draw", draw, suffixes=(".svg", ".png", ".pdf"))
    options.check_output("--output", output, inputs=[source], suffixes=(".json", ".yaml", ".yml"))
    network = options.open_topology(source, capacity, delay, encoding, unit)
    found = analyse_connectivity(network)
    if draw:
        from ryu_qosrestore.formats.drawing import drawing

        write_file(draw, drawing(network, found.bridges, draw.suffix[1:].lower()))
        note(f"wrote {draw}")
    if output:
        write_file(output, document_text(topology_document(network), output.suffix).encode())
        note(f"wrote {output}")
    if as_json:
        print_json(_document(network, found))
    else:
        print_facts(_facts(network, found))


def _document(network: "Network", found: "Connectivity") -> dict[str, Any]:
    from ryu_qosrestore.formats.topology import topology_document

    return {
        "name": network.name,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "bridges": len(found.bridges),
        "components": found.components,
        "unprotectable_pairs": found.unprotectable_pairs,
        "bridge_links": found.bridges,
        "cut_nodes": found.cut_nodes,
        "cut_risks": found.cut_risks,
        "protectable_groups": found.groups,
        "topology": topology_document(network),
    }


def _facts(network: "Network", found: "Connectivity") -> Iterator[tuple[str, object]]:
    from ryu_qosrestore.model.quantities import format_rate, format_time

    links, risks = network.links, network.shared_risk_index
    yield "Name", network.name
    yield "Nodes", len(network.nodes)
    yield "Links", len(links)
    if parallel := len(links) - len({frozenset((link.a, link.b)) for link in links}):
        yield "Parallel links", parallel
    if links:
        yield "Capacity", _span([link.capacity_bps for link in links], format_rate)
        yield "Delay", _span([link.delay_s for link in links], format_time)
    yield "Protects", network.protect + (f", and shared risks ({len(risks)})" if risks else "")
    if found.components > 1:
        yield "Disconnected", f"{found.components} parts"
    yield "Bridges", _listed(found.bridges)
    yield "Cut nodes", _listed(found.cut_nodes)
    if risks:
        yield "Cutting risks", _listed(found.cut_risks)
    pairs = f"{found.unprotectable_pairs:,} of {comb(len(network.nodes), 2):,} pairs"
    yield "Unprotectable", f"at least {pairs}" if risks else pairs
    if found.unprotectable_pairs:
        for group in found.groups[:MAX_GROUPS_SHOWN]:
            yield "Protectable among", _listed(group)
        if len(found.groups) > MAX_GROUPS_SHOWN:
            yield "", f"and {len(found.groups) - MAX_GROUPS_SHOWN} more groups (see --json)"
        grouped = {node for group in found.groups for node in group}
        if alone := [name for name in network.node_index if name not in grouped]:
            yield "Never protectable", _listed(alone)


def _span(values: list[float], show: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys((show(min(values)), show(max(values)))))


def _listed(names: list[str]) -> str:
    return f"{len(names)}: {some(names, 8)}" if names else "0"
