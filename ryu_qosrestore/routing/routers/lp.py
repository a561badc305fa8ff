"""The paper's combined model, in a compact form: one mixed-integer program, solved by HiGHS."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

import highspy
import pulp

from ryu_qosrestore.model.delay import rate_terms
from ryu_qosrestore.model.network import arcs_of, link_of, reverse_of
from ryu_qosrestore.routing.answer import answer_with, nothing_fits
from ryu_qosrestore.routing.budget import TIMEOUT, Budget
from ryu_qosrestore.routing.decision import checked
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected

Variables = dict[int, Any]  # by arc


def lp(problem: Problem, /) -> Found | Rejected:
    """The cheapest pair. Past the limit, the solver's best, not marked optimal, or `timeout`."""
    limit = problem.limit
    clock = limit.clock or (lambda: 0.0)
    deadline = clock() + (inf if limit.seconds is None else limit.seconds)
    program = _Program(SearchContext(problem, Budget(limit)))
    while (seconds := deadline - clock()) > 0:
        proved, paths = program.solve(seconds, limit.steps)
        if paths is None:
            return nothing_fits(problem) if proved else TIMEOUT
        # Rates come from the paths, not from the solver's floats, which can be a few bit/s short.
        result = checked(problem, answer_with(problem, paths))
        if isinstance(result, Found):
            return replace(result, optimal=proved)
        program.forbid(paths)
    return TIMEOUT


class _Program:
    """Rates are in multiples of the request's own, which keeps the numbers near 1."""

    def __init__(self, context: SearchContext) -> None:
        self._context = context
        self._unit = context.request.rate_bps
        self._model = pulp.LpProblem("pair", pulp.LpMinimize)
        network, ledger, terms = context.network, context.ledger, context.terms
        # An arc XOR each of these is an arc on which its choice reserves.
        ways = (0, 1) if terms.both_ways else (0,)
        arcs = [
            arc
            for arc, (tail, head) in enumerate(zip(network.tail, network.head, strict=True))
            if link_of(arc) not in context.excluded_links
            and head != context.source
            and tail != context.target
        ]

        def room(named: Sequence[int], held: Sequence[int]) -> dict[int, int]:
            usable = [arc for arc in arcs if arc in named] if named else arcs
            return {a: min(ledger.headroom[a ^ w] + held[a ^ w] for w in ways) for a in usable}

        nothing = [0] * len(network.tail)
        fresh = [sum(context.prices[0][arc ^ way] for way in ways) for arc in range(len(nothing))]
        self._x, z = self._add_path("service", room(terms.service, nothing))
        self._paths, cost = [self._x], _dot(fresh, z)
        if not terms.is_single:
            shares = context.request.shares_backup
            held = ledger.shared if shares else nothing
            self._y, w = self._add_path("backup", room(terms.backup, held))
            self._paths.append(self._y)
            exposed = self._add_disjointness()
            for way in ways if shares else ():
                cost += self._add_sharing(way, z, w, exposed)
            if not shares:
                cost += _dot(fresh, w)
        self._model += cost

    def _add_path(self, name: str, room: dict[int, int]) -> tuple[Variables, Variables]:
        """Binary choices of arcs, and the path's rate as a flow along the chosen ones."""
        context, model, network = self._context, self._model, self._context.network
        top = {arc: min(context.most_bps, bps) / self._unit for arc, bps in room.items()}
        used = {a: model.add_variable(f"{name}_{a}", cat="Binary") for a in top if top[a] >= 1}
        flow = {arc: model.add_variable(f"{name}_flow_{arc}", 0) for arc in used}
        rate = model.add_variable(f"{name}_rate", 1)
        for arc in used:
            model += flow[arc] >= used[arc]
            model += flow[arc] <= top[arc] * used[arc]
        for node, leaving in enumerate(network.out_arcs):
            entering = [reverse_of(arc) for arc in leaving]
            supply = (node == context.source) - (node == context.target)
            model += _sum(flow, leaving) - _sum(flow, entering) == supply * rate
            model += _sum(used, leaving) - _sum(used, entering) == supply
            model += _sum(used, entering) <= 1
        bits, seconds = rate_terms(context.request)
        queued = (bits + 8 * context.request.max_packet_bytes * _sum(used, used)) * (1 / self._unit)
        model += (queued + _dot(network.latency_s, flow)) * (1 / seconds) <= rate
        return used, flow

    def _add_disjointness(self) -> Variables:
        """Returns, for each risk, an expression that is 1 if the service path has it."""
        context, network = self._context, self._context.network
        x, y, exposed = self._x, self._y, {}
        for risk, arcs in enumerate(context.graph.risk_arcs):
            if risk in context.terms.forced:
                continue
            node = risk - len(network.links)
            if node >= len(network.nodes):
                exposed[risk] = self._model.add_variable(f"exposed_{risk}", 0, 1)
                for link in network.risk_links(risk):
                    both_ways = arcs_of(link)
                    self._model += _sum(x, both_ways) <= exposed[risk]
                    self._model += _sum(y, both_ways) + exposed[risk] <= 1
                continue
            if node >= 0:
                if network.protect != "nodes" or node in (context.source, context.target):
                    continue
                arcs = network.out_arcs[node]
            exposed[risk] = _sum(x, arcs)
            self._model += exposed[risk] + _sum(y, arcs) <= 1
        return exposed

    def _add_sharing(
        self, way: int, service: Variables, flow: Variables, exposed: Variables
    ) -> Any:
        """Returns a 1:1 backup's cost. One variable an arc is what it must reserve anew."""
        context, model = self._context, self._model
        ledger, (fresh, reused) = context.ledger, context.prices
        needed, excess = {}, {}
        for chosen, need in flow.items():
            arc = chosen ^ way
            held, room = ledger.shared[arc] / self._unit, ledger.headroom[arc] / self._unit
            excess[arc] = model.add_variable(f"excess_{way}_{arc}", 0, max(0, room))
            if chosen in context.common_arcs and chosen in service:
                # The backup takes over what its service path has there.
                need = model.add_variable(f"more_{way}_{arc}", 0)
                model += need >= flow[chosen] - service[chosen]
                model += excess[arc] + service[chosen] <= room
            needed[arc] = need
            model += excess[arc] >= need - held
            for risk, taken in ledger.demand[arc].items():
                if risk in exposed and ledger.shared[arc] - taken < context.most_bps:
                    lost = taken / self._unit * exposed[risk]
                    model += excess[arc] >= need - held + lost
        return _dot(reused, needed) + _dot(
            [f - r for f, r in zip(fresh, reused, strict=True)], excess
        )

    def forbid(self, paths: Sequence[list[int]]) -> None:
        chosen = pulp.lpSum(map(_sum, self._paths, paths))
        self._model += chosen <= sum(map(len, paths)) - 1

    def solve(self, seconds: float, nodes: int | None) -> tuple[bool, list[list[int]] | None]:
        """Whether the solver finished, and the best paths that it has."""
        if not all(self._paths):
            return True, None
        options = {} if nodes is None else {"mip_max_nodes": nodes}
        solver = pulp.HiGHS(msg=False, timeLimit=seconds, gapRel=0, threads=1, **options)
        with suppress(KeyError):  # PuLP 3.3 has no status for the node limit
            self._model.solve(solver)
        # PuLP's own status differs between versions, and 3.3 says "Optimal" at the time limit.
        highs = self._model.solverModel
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible or not highs.getSolution().value_valid:
            return status == highspy.HighsModelStatus.kInfeasible, None
        paths = [*map(self._read, self._paths)]
        return status == highspy.HighsModelStatus.kOptimal, paths

    def _read(self, used: Variables) -> list[int]:
        context = self._context
        first_arc = [-1] * len(context.network.nodes)
        for arc, variable in used.items():
            if variable.value() > 0.5:
                first_arc[context.network.tail[arc]] = arc
        return context.graph.follow(first_arc, context.source, context.target)


def _sum(variables: Variables, arcs: Iterable[int]) -> Any:
    return pulp.lpSum(variables[arc] for arc in arcs if arc in variables)


def _dot(factors: list[float], variables: Variables) -> Any:
    return pulp.lpSum(factors[arc] * variable for arc, variable in variables.items())
