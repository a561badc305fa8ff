"""``qosrestore simulate``: the arrival experiment, as one run, a sweep, or the paper's figures."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from ryu_qosrestore.cli import options, request_options
from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.output import note, print_json, print_table, warn, with_progress
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.model.network import Network
    from ryu_qosrestore.model.request import Request
    from ryu_qosrestore.planning.simulation.classes import TrafficClass
    from ryu_qosrestore.planning.simulation.matrix import Entry
    from ryu_qosrestore.planning.simulation.run import Scenario
    from ryu_qosrestore.planning.simulation.sweep import Point

T = TypeVar("T")
Values = list[str] | None

MOST_RUNS = 100_000
SWEEP_RUNS = 5


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **limits)


def simulate(
    source: options.Topology,
    protection: Annotated[
        Values, _option("P,…", "shared (default), dedicated, partial, none.")
    ] = None,
    load: Annotated[Values, _option("N,…", "Arrivals a holding time: 85, or 55 in 1+1.")] = None,
    max_delay: Annotated[Values, _option("TIME,…", "The delay bound: 200ms.")] = None,
    router: Annotated[Values, _option("NAME,…", "exact (the default), lp, static, …")] = None,
    costs: Annotated[Values, _option("NAME,…", "unit (the default) or balanced.")] = None,
    static_rate: Annotated[Values, _option("RATE,…", "What the static router tries.")] = None,
    rate: Annotated[str | None, _option("RATE", "Each request's: 400kbit/s.")] = None,
    peak: Annotated[str | None, _option("RATE", "Each request's: 1Mbit/s, or none.")] = None,
    burst: Annotated[str | None, _option("SIZE", "Each request's: 1512B.")] = None,
    max_packet: Annotated[str | None, _option("SIZE", "Each request's: 84B.")] = None,
    make_room: Annotated[
        bool, typer.Option("--make-room", help="Move other connections to fit a request.")
    ] = False,
    matrix: Annotated[
        Path | None, _option("FILE", "Draw the ends in proportion to these demands.")
    ] = None,
    both_ways: request_options.BothWays = False,
    classes: Annotated[Path | None, _option("FILE", "Kinds of traffic, with their shares.")] = None,
    priorities: Annotated[Values, _option("N,…", "Draw each request's from these.")] = None,
    book_ahead: Annotated[
        Values, _option("T,…", "Draw how early each is booked from these.")
    ] = None,
    duration: Annotated[float, _option("T", "Holding times that are counted.")] = 15.0,
    warm_up: Annotated[float, _option("T", "Holding times before those.")] = 5.0,
    seed: Annotated[int, _option("N", "Of the first run; the next count up.", min=0)] = 1,
    runs: Annotated[int | None, _option("N", "For each point: 1, or 5 in a sweep.", min=1)] = None,
    steps: Annotated[int, _option("N", "Path searches allowed for one request.", min=1)] = 500,
    jobs: Annotated[int | None, _option("N", "Processes: one a core.", min=1, max=1024)] = None,
    capacity: options.Capacity = None,
    delay: options.Delay = None,
    unit: options.Unit = None,
    encoding: options.Encoding = None,
    csv: Annotated[Path | None, _option("FILE", "Write the points as CSV.")] = None,
    plot: Annotated[Path | None, _option("FILE", "Draw them, as .png, .svg or .pdf.")] = None,
    paper: Annotated[Path | None, _option("FOLDER", "Redraw the paper's figures there.")] = None,
    as_json: options.Json = False,
) -> None:
    """Count rejections under random arrivals. Lists, such as 50ms,100ms, make a sweep."""
    from ryu_qosrestore.formats.writing import write_file
    from ryu_qosrestore.planning.simulation import paper as reference
    from ryu_qosrestore.planning.simulation import report
    from ryu_qosrestore.planning.simulation.run import Scenario

    inputs = [source, str(classes or ""), str(matrix or "")]
    options.check_output("--csv", csv, inputs=inputs)
    options.check_output(
        "--plot", plot, inputs=[*inputs, str(csv or "")], suffixes=(".png", ".svg", ".pdf")
    )
    traffic = _traffic(reference.TRAFFIC, rate, peak, burst, max_packet)
    like = Scenario(
        traffic=traffic,
        load=1,
        warm_up=warm_up,
        duration=duration,
        seed=seed,
        steps=steps,
        make_room=make_room,
        classes=_even_classes(priorities, book_ahead),
    )
    if classes and like.classes:
        raise InputError(
            "--classes: its file gives priority and book_ahead; leave those options out"
        )
    if both_ways and not matrix:
        raise InputError("--both-ways: only --matrix uses it")
    axes = protection, load, max_delay, router, costs, static_rate
    if paper is None:
        scenarios = _grid(like, *axes)
    elif any((*axes, plot, make_room, matrix, classes, like.classes, traffic != reference.TRAFFIC)):
        raise InputError("--paper: it sets the traffic, the sweep and the plots; leave those out")
    else:
        scenarios = [s for kind in reference.LOADS for s in reference.figure_scenarios(kind, like)]
    runs = runs or (SWEEP_RUNS if len(scenarios) > 1 else 1)
    _check_size(len(scenarios) * runs)
    network = options.open_topology(source, capacity, delay, encoding, unit)
    if classes:
        from ryu_qosrestore.planning.simulation.classes_file import load_classes

        units = options.units(unit)
        kinds = load_classes(classes, traffic, network, encoding=encoding, units=units, warn=warn)
        scenarios = [replace(scenario, classes=kinds) for scenario in scenarios]
    if matrix:
        entries = _open_matrix(matrix, network, encoding, unit, both_ways)
        scenarios = [replace(scenario, matrix=entries) for scenario in scenarios]
    if paper:
        _make_folder(paper)

    points = _run(network, scenarios, runs, jobs)
    documents = [report.point_document(point) for point in points]
    if as_json:
        print_json(documents[0] if len(points) == 1 else {"points": documents})
    else:
        _print(points)
    if timeouts := sum(point.total.timeouts for point in points):
        warn(f"{timeouts:,} of the rejections ran out of steps; --steps raises the limit")
    if csv := csv or (paper and paper / "rejection.csv"):
        from ryu_qosrestore.formats.table import csv_text

        rows = [report.point_row(point) for point in points]
        write_file(csv, csv_text([*rows[0]], ([*row.values()] for row in rows)).encode())
    if plot:
        write_file(plot, report.plot(points, network.name, plot.suffix[1:].lower()))
    if paper:
        for kind in reference.LOADS:
            figure = [point for point in points if point.scenario.traffic.protection == kind]
            write_file(paper / f"rejection-{kind}.png", report.plot(figure, network.name, "png"))


def _open_matrix(
    file: Path, network: "Network", encoding: str | None, unit: Values, both_ways: bool
) -> tuple["Entry", ...]:
    from ryu_qosrestore.planning.simulation.matrix import matrix_of

    # Only ends and proportions count, so the file need not give units, bounds or a time zone.
    units = options.units(unit)
    requests = request_options.open_requests(
        file,
        network,
        encoding=encoding,
        time_zone="UTC",
        unit=[units.rate or "Mbit/s", units.time or "ms"],
        max_delay="1s",
        protection="shared",
        both_ways=both_ways,
    )
    if not requests:
        raise InputError(f"{file}: it has no demands")
    return matrix_of(requests)


def _traffic(
    usual: "Request", rate: str | None, peak: str | None, burst: str | None, packet: str | None
) -> "Request":
    from ryu_qosrestore.model.quantities import parse_rate, parse_size

    given: dict[str, Any] = {
        "rate_bps": options.parsed("--rate", rate, parse_rate),
        "burst_bytes": options.parsed("--burst", burst, parse_size),
        "max_packet_bytes": options.parsed("--max-packet", packet, parse_size),
    }
    changes = {field: value for field, value in given.items() if value is not None}
    if peak is not None:
        changes["peak_bps"] = None if peak == "none" else options.parsed("--peak", peak, parse_rate)
    try:
        return replace(usual, **changes)
    except InputError as error:
        raise InputError(f"--rate, --peak, --burst and --max-packet: {error}") from None


def _even_classes(priorities: Values, leads: Values) -> tuple["TrafficClass", ...]:
    from ryu_qosrestore.formats.fields import parse_number, parse_whole
    from ryu_qosrestore.model.request import LOWEST_PRIORITY
    from ryu_qosrestore.planning.simulation import classes

    made = classes.even_classes(
        _values("--priorities", priorities, lambda text: parse_whole(text, 0, LOWEST_PRIORITY)),
        _values("--book-ahead", leads, lambda text: parse_number(text, 0, classes.MOST_BOOK_AHEAD)),
    )
    if len(made) > classes.MOST_CLASSES:
        raise InputError(f"--book-ahead: that makes more than {classes.MOST_CLASSES} classes")
    return made


def _grid(
    like: "Scenario",
    protections: Values,
    loads: Values,
    bounds: Values,
    routers: Values,
    costs: Values,
    static_rates: Values,
) -> list["Scenario"]:
    """Every combination of the values given."""
    from ryu_qosrestore.formats.request import parse_protection
    from ryu_qosrestore.model.quantities import parse_rate, parse_time
    from ryu_qosrestore.planning.simulation.paper import LOADS
    from ryu_qosrestore.routing.costs import find_costs
    from ryu_qosrestore.routing.registry import find_router

    names = _values("--router", routers, _known(find_router)) or [like.router]
    rates: list[Any] = _values("--static-rate", static_rates, _positive(parse_rate))
    if rates and "static" not in names:
        raise InputError("--static-rate: only --router static uses it")
    low, high = like.traffic.rate_bps, like.traffic.peak_bps
    if any(not low <= rate <= (high or rate) for rate in rates):
        raise InputError("--static-rate: must lie between the requests' rate and their peak")
    axes: list[Sequence[Any]] = [
        _values("--protection", protections, parse_protection) or ["shared"],
        [(name, rate) for name in names for rate in (name == "static" and rates) or [None]],
        _values("--costs", costs, _known(find_costs)) or [like.costs],
        _values("--load", loads, _positive(_number)) or [None],
        _values("--max-delay", bounds, _positive(parse_time)) or [like.traffic.max_delay_s],
    ]
    _check_size(prod(map(len, axes)))
    return [
        replace(
            like,
            traffic=replace(like.traffic, protection=protection, max_delay_s=bound),
            load=load or LOADS.get(protection, LOADS["shared"]),
            router=name,
            static_rate_bps=rate,
            costs=policy,
        )
        for protection, (name, rate), policy, load, bound in product(*axes)
    ]


def _values(option: str, given: Values, parse: Callable[[str], T]) -> list[T]:
    """An option may be repeated, and may hold a list."""
    texts = (text.strip() for listed in given or () for text in listed.split(","))
    values = (options.parsed(option, text, parse) for text in texts)
    return list(dict.fromkeys(value for value in values if value is not None))


def _known(find: Callable[[str], object]) -> Callable[[str], str]:
    def checked(name: str) -> str:
        find(name)
        return name

    return checked


def _positive(parse: Callable[[str], float]) -> Callable[[str], float]:
    def checked(text: str) -> float:
        if not (value := parse(text)) > 0:
            raise InputError("must be above 0")
        return value

    return checked


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"expected a number, not {text[:60]!r}") from None


def _check_size(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"that is {runs:,} runs, and a sweep can have at most {MOST_RUNS:,}")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--paper: {folder} cannot be made: {error.strerror}") from None


def _run(
    network: "Network", scenarios: Sequence["Scenario"], runs: int, jobs: int | None
) -> list["Point"]:
    from concurrent.futures import BrokenExecutor

    from ryu_qosrestore.planning.simulation.sweep import sweep

    points, count = [], len(scenarios)
    running = sweep(network, scenarios, runs, jobs)
    try:
        for done in with_progress(range(1, count + 1), "Simulating"):
            points.append(next(running))
            # A log gets a line for each tenth, where a terminal has its bar.
            if count > 1 and 10 * done % count < 10 and not sys.stderr.isatty():
                note(f"{done} of {count} points")
    except BrokenExecutor:
        raise CommandFailed("a simulation process died") from None
    return points


def _print(points: Sequence["Point"]) -> None:
    where = "Scheme", ">Load", ">Bound", "Router", "Costs"
    counts = ">Offered", ">Rejected", ">Ratio"
    has_moves = any(point.scenario.make_room or point.total.moved for point in points)
    rows = []
    for point in points:
        total = point.total
        moved = total.moved if point.scenario.make_room or total.moved else ""
        rows.append((*_labels(point.scenario), *_rejections(point), *[moved] * has_moves))
    print_table((*where, *counts, *[">Moved"] * has_moves), rows)
    if points[0].scenario.classes:
        shown = slice(len(where) if len(points) > 1 else 0)
        rows = [
            (*_labels(point.scenario)[shown], name, *_rejections(own), own.total.preempted)
            for point in points
            for name, own in point.by_class()
        ]
        typer.echo()
        print_table((*where[shown], "Class", *counts, ">Pre-empted"), rows)


def _rejections(point: "Point") -> tuple[object, ...]:
    total = point.total
    margin = "" if point.margin is None else f" ± {100 * point.margin:.1f}"
    return total.offered, total.rejected, f"{total.ratio:.1%}{margin}"


def _labels(scenario: "Scenario") -> tuple[object, ...]:
    from ryu_qosrestore.model.quantities import format_time
    from ryu_qosrestore.model.request import SCHEMES
    from ryu_qosrestore.planning.simulation.report import router_label

    return (
        SCHEMES[scenario.traffic.protection],
        f"{scenario.load:g}",
        format_time(scenario.traffic.max_delay_s),
        router_label(scenario),
        scenario.costs,
    )
