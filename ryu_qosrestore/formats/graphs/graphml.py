"""GraphML, as the Topology Zoo, yEd, Gephi and networkx write it."""

from ryu_qosrestore.formats.graphs.attributes import Item, draft_of
from ryu_qosrestore.formats.graphs.draft import Draft, check_size
from ryu_qosrestore.formats.graphs.xml import Element
from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.model.errors import InputError


def read_graphml(root: Element, units: Units = NO_UNITS) -> Draft:
    graphs = list(root.find("graph"))
    if len(graphs) != 1:
        raise InputError(f"expected one <graph>, and found {len(graphs)}")
    graph = graphs[0]
    elements = list(graph.descendants())
    if hyperedge := next((element for element in elements if element.tag == "hyperedge"), None):
        raise InputError(f"{hyperedge.place}: a hyperedge is not a link between two switches")
    # A node that holds a graph is only a frame around a group of nodes.
    nodes = [node for node in elements if node.tag == "node" and not any(node.find("graph"))]
    edges = [edge for edge in elements if edge.tag == "edge"]
    check_size(len(nodes), len(edges))

    keys = list(root.find("key"))
    names = {key.attributes.get("id"): key.attributes.get("attr.name", "") for key in keys}
    defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
    for key in keys:
        for tag, values in defaults.items():
            if key.attributes.get("for", "all") in (tag, "all") and key.text_of("default"):
                values[names[key.attributes.get("id")]] = key.text_of("default") or ""

    def attributes(element: Element) -> dict[str, str]:
        values = dict(defaults[element.tag])
        for data in element.find("data"):
            name = data.attributes.get("key", "")
            values[names.get(name, name)] = data.text
            for drawn in data.descendants():
                if drawn.tag == "NodeLabel" and drawn.text:  # yEd keeps labels in its drawing
                    values.setdefault("label", drawn.text)
        return {**values, **element.attributes}

    def items(elements: list[Element]) -> list[Item]:
        return [(element.place, attributes(element)) for element in elements]

    about = attributes(graph)
    directed = graph.attributes.get("edgedefault") == "directed"
    name = about.get("label") or about.get("name")
    return draft_of(name, items(nodes), items(edges), directed, units)
