"""Graphviz's DOT, through pydot. Nodes of ``type=host`` and invisible edges are left out."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from itertools import product
from typing import Any

from ryu_qosrestore.formats.extras import optional_module
from ryu_qosrestore.formats.graphs.attributes import Item, draft_of
from ryu_qosrestore.formats.graphs.draft import (
    Draft,
    check_size,
    infer_direction,
    leave_out_hosts,
)
from ryu_qosrestore.formats.text import line_at
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError

# pydot reads a few thousand tokens a second, and parses a subgraph twice at each level.
MAX_TOKENS = 60_000
MAX_DEPTH = 8
MAX_MENTIONS = 1_000  # of one name; pydot goes over the earlier ones at each

Attributes = dict[str, str]

_QUOTED = r'"(?:[^"\\]++|\\.)*+"'
_TOKEN = re.compile(
    r"(?P<blank>\xa0++|//[^\n]*+|#[^\n]*+|/\*.*?(?:\*/|\Z))"
    rf"|(?P<text>{_QUOTED}|<(?:[^<>]++|<[^<>]*+>)*+>)"
    r"|(?P<word>(?:-(?=[0-9.]))?(?:[\w.]|[^\0-\x7f\s])++)|--|->|\S",
    re.DOTALL,
)
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_NODE_OF_PORT = re.compile(rf"{_QUOTED}|<.*>|[^:]*", re.DOTALL)


def read_dot(text: str, units: Units) -> Draft:
    graph = _parse(_prepared(text))
    walk = _Walk(graph["strict"], graph["type"] == "digraph")
    walk.visit(graph, {}, {})
    hosts = {name for name, about in walk.nodes.items() if about.get("type", "").lower() == "host"}
    nodes = [_node(name, about) for name, about in walk.nodes.items() if name not in hosts]
    edges = [
        _edge(a, b, about)
        for a, b, about in walk.edges
        if hosts.isdisjoint((a, b)) and "invis" not in about.get("style", "")
    ]
    draft = draft_of(_unquoted(graph["name"]), nodes, edges, walk.directed, units)
    leave_out_hosts(draft, hosts)
    if not walk.directed:
        infer_direction(draft)
    # Frenetic and YATES give a switch's dpid as its id. Where they count from 0, it is none.
    ids = [about.get("id", "") for name, about in walk.nodes.items() if name not in hosts]
    if len({i for i in ids if re.fullmatch("[1-9][0-9]{0,17}", i)}) == len(ids):
        for node, dpid in zip(draft.nodes, ids, strict=True):
            node.dpid = int(dpid)
    return draft


def _prepared(text: str) -> str:
    """The text within the limit, and without what Graphviz takes and pydot misreads or refuses."""
    cost = depth = 0
    in_list = False
    mentions: Counter[str] = Counter()

    def respelt(token: re.Match[str]) -> str:
        nonlocal cost, depth, in_list
        depth = max(0, depth + (token[0] == "{") - (token[0] == "}"))
        in_list = token[0] == "[" or (in_list and token[0] != "]")
        cost += 1 if token["blank"] else 2 ** max(0, depth - 1)
        mentions[token[0]] += bool(token["word"] or token["text"]) and not in_list
        if cost > MAX_TOKENS or depth > MAX_DEPTH or mentions[token[0]] > MAX_MENTIONS:
            raise InputError(
                f"line {line_at(text, token.start())}: the limit for DOT is {MAX_TOKENS:,} words "
                f"and signs, which count double at each level of subgraph, {MAX_DEPTH} levels, "
                f"and {MAX_MENTIONS:,} mentions of one name; GraphML can be far larger"
            )
        if token[0] in ('"', "<"):
            raise InputError(
                f"line {line_at(text, token.start())}: this {token[0]} is never closed"
            )
        if token["blank"]:  # a comment, or the spaces of text pasted from a web page
            return " " + "\n" * token[0].count("\n")
        if in_list and token[0] == ";":
            return ","
        if token["word"] and (in_list or token[0].lower() not in _KEYWORDS):
            return f'"{token[0]}"'  # or 2ms would be 2, and a key ms
        return token[0]

    return _TOKEN.sub(respelt, text)


def _parse(text: str) -> Any:
    with warnings.catch_warnings(action="ignore"):  # pyparsing's, about pydot's grammar
        # Not `graph_from_dot_data`, which prints its errors and passes over what follows a graph.
        parser = optional_module("pydot.dot_parser", "dot", "DOT").graphparser
    from pyparsing import ParseBaseException

    try:
        graphs = parser.parse_string(text, parse_all=True)
    except ParseBaseException as error:
        rest = text[error.loc :].strip().partition("\n")[0].replace('"', "")
        cause = f"at {rest[:40]!r}" if rest else "a '{' is never closed"
        raise InputError(f"line {error.lineno}: not valid DOT: {cause}") from None
    if len(graphs) != 1:
        raise InputError(f"expected one graph, and found {len(graphs)}")
    return graphs[0].obj_dict


class _Walk:
    """pydot gives statements. What they mean, with defaults and subgraphs, is left to its user."""

    def __init__(self, strict: bool, directed: bool) -> None:
        self.strict, self.directed = strict, directed
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[tuple[str, str, Attributes]] = []
        self._visited: dict[int, list[str]] = {}
        self._between: dict[object, Attributes] = {}

    def visit(self, graph: Any, of_nodes: Attributes, of_edges: Attributes) -> list[str]:
        """Returns the nodes that the graph names."""
        defaults = {"node": dict(of_nodes), "edge": dict(of_edges), "graph": {}}
        named: list[str] = []
        statements = [
            (statement, kind)
            for kind in ("nodes", "edges", "subgraphs")
            for group in graph[kind].values()
            for statement in group
        ]
        for statement, kind in sorted(statements, key=lambda pair: pair[0]["sequence"]):
            pairs = statement["attributes"].items()
            given = {_unquoted(key).lower(): _unquoted(value or "") for key, value in pairs}
            scope = defaults["node"], defaults["edge"]
            if kind == "subgraphs":
                named += self.visit(statement, *scope)
            elif kind == "edges":
                tails, heads = (self._end(point, *scope) for point in statement["points"])
                check_size(len(self.nodes), len(self.edges) + len(tails) * len(heads))
                for a, b in product(tails, heads):
                    self._add_edge(a, b, defaults["edge"], given)
                named += tails + heads
            elif statement["name"].lower() in defaults:  # a node's own name is in quotes
                defaults[statement["name"].lower()].update(given)
            else:
                named += self._end(statement["name"], *scope)
                self.nodes[named[-1]].update(given)
        return list(dict.fromkeys(named))

    def _end(self, point: Any, of_nodes: Attributes, of_edges: Attributes) -> list[str]:
        if isinstance(point, Mapping):
            if id(point) not in self._visited:  # in a chain, it is an end of two edges
                self._visited[id(point)] = self.visit(point, of_nodes, of_edges)
            return self._visited[id(point)]
        name = _unquoted(found[0] if (found := _NODE_OF_PORT.match(point)) else point)
        self.nodes.setdefault(name, dict(of_nodes))
        check_size(len(self.nodes), 0)
        return [name]

    def _add_edge(self, a: str, b: str, defaults: Attributes, given: Attributes) -> None:
        ends = (a, b) if self.directed else frozenset((a, b))
        if self.strict and ends in self._between:
            self._between[ends].update(given)
        else:
            self._between[ends] = defaults | given
            self.edges.append((a, b, self._between[ends]))


def _unquoted(text: str) -> str:
    return text[1:-1].replace('\\"', '"') if text.startswith('"') else text


def _node(name: str, about: Attributes) -> Item:
    attributes: dict[str, object] = {**about, "id": name}
    if re.search(r"[\\<>{}|\n]", about.get("label", "")):  # a drawing, not a name
        del attributes["label"]
    attributes["pos"] = about.get("pos", "").rstrip("!").split(",")
    return f"node {name[:100]!r}", attributes


def _edge(a: str, b: str, about: Attributes) -> Item:
    attributes = {**about, "source": a, "target": b}
    label = re.sub(r"\\[nlr]", " ", about.get("label", ""))
    if not re.fullmatch(r"[et]-?[0-9]+", label, re.IGNORECASE):  # E1 is the first edge
        attributes.setdefault("linklabel", label)
    return f"edge {a[:100]!r} to {b[:100]!r}", attributes
