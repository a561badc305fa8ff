"""``qosrestore what-if``: what failures would do, on a running controller or offline."""

import time
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ryu_qosrestore.cli import (
    booked,
    controller_options,
    offline,
    options,
    request_options,
    what_if_report,
)
from ryu_qosrestore.cli.output import counted, note, print_json, warn, with_progress
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.client.rest import DEFAULT_URL, Client
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.model.network import Network

KINDS = ("link", "node", "risk")
MANY_CASES, MOST_CASES = 5_000, 100_000
ALL_REPAIRED_UP_TO = 2_000  # cases, times connections
NOTE_EVERY_S = 10.0
_NEED_NO_FILES = {"words", "repair", "csv", "as_json", "url", "token", "ca_file"}


def register(app: typer.Typer) -> None:
    app.command()(what_if)


def _flag(name: str, about: str) -> Any:
    return typer.Option(name, help=about)


def what_if(
    context: typer.Context,
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[link|node|risk NAME]...",
            help="What fails, all at once.",
            autocompletion=lambda: list(KINDS),
            show_default=False,
        ),
    ] = None,
    topology: Annotated[
        str | None, options.text_option("FILE", "Ask no controller: use this topology.")
    ] = None,
    requests: Annotated[
        str | None, options.text_option("FILE", "The requests, or the plan, on that topology.")
    ] = None,
    singles: Annotated[bool, _flag("--singles", "Try every link and shared risk alone.")] = False,
    pairs: Annotated[bool, _flag("--pairs", "Try every pair of them.")] = False,
    nodes: Annotated[bool, _flag("--nodes", "With those, let switches fail too.")] = False,
    worst: Annotated[
        int, typer.Option(min=1, metavar="N", help="With those, how many to list.")
    ] = 10,
    repair: Annotated[
        bool | None,
        _flag(
            "--repair/--no-repair",
            "Work out the state after repair. Of many failures, by default only for the worst.",
        ),
    ] = None,
    at: booked.At = None,
    as_controller: controller_options.AsController = False,
    config_files: controller_options.ConfigFiles = None,
    scheduler: controller_options.SchedulerName = None,
    router: options.Router = None,
    costs: booked.Costs = None,
    capacity: options.Capacity = None,
    delay: options.Delay = None,
    max_delay: request_options.MaxDelay = None,
    protection: request_options.Protection = None,
    both_ways: request_options.BothWays = False,
    unit: options.Unit = None,
    encoding: options.Encoding = None,
    ignored_columns: options.IgnoredColumns = None,
    time_zone: options.TimeZone = None,
    date_order: options.DateOrder = None,
    csv: offline.Csv = None,
    as_json: options.Json = False,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
    ca_file: options.CaFile = None,
) -> None:
    """Say what failures of links, switches or shared risks would do. Also offline."""
    failures, is_survey = _failures(words or []), singles or pairs
    if bool(failures) == is_survey:
        raise InputError(
            "either name what fails, such as 'link a--b', or give --singles or --pairs"
        )
    if not is_survey and (given := _given(context, {"nodes", "worst"})):
        raise InputError(f"{given[0]} needs --singles or --pairs")
    options.check_output("--csv", csv, inputs=[topology or "", requests or ""])
    if topology is None or requests is None:
        if given := _given(context, context.params.keys() - _NEED_NO_FILES):
            missing = [f"--{name}" for name in ("topology", "requests") if not context.params[name]]
            raise InputError(f"{given[0]} needs {' and '.join(missing)}")
        query: dict[str, object] = {"repair": False} if repair is False else {}
        for kind, _ in failures:
            query[kind] = [name for its_kind, name in failures if its_kind == kind]
        answer = Client(url, token, ca_file).get("/what-if", **query)
    else:
        if given := _given(context, {"url"}):
            raise InputError("--url: with --topology and --requests, no controller is asked")
        inputs = booked.inputs_of(locals())
        if is_survey:
            answer = _survey(inputs, [1] * singles + [2] * pairs, nodes, worst, repair)
        else:
            answer = _offline(inputs, failures, repair is not False)
    for warning in answer.get("warnings", ()):
        warn(warning)
    if csv:
        table = what_if_report.survey_table if is_survey else what_if_report.connections_table
        booked.write_csv(csv, *table(answer))
    if as_json:
        print_json(answer)
    elif is_survey:
        what_if_report.print_survey(answer, worst)
    else:
        what_if_report.print_forecast(answer)


def _failures(words: Sequence[str]) -> list[tuple[str, str]]:
    for kind in words[::2]:
        if kind not in KINDS:
            raise InputError(
                f"expected link, node or risk before each name, not {kind[:100]!r}; "
                "for example: what-if link a--b link c--d"
            )
    if len(words) % 2:
        raise InputError(f"{words[-1]} needs a name after it")
    return list(zip(words[::2], words[1::2], strict=True))


def _given(context: typer.Context, names: set[str]) -> list[str]:
    """Those of these options that are on the command line."""
    sources = (
        (each, context.get_parameter_source(each.name or "")) for each in context.command.params
    )
    typed = (each for each, source in sources if source and source.name == "COMMANDLINE")
    return [each.opts[0] for each in typed if each.name in names]


def _offline(inputs: booked.Inputs, failures: list[tuple[str, str]], repair: bool) -> Document:
    from ryu_qosrestore.control.what_if.forecast import check_count, find_risk
    from ryu_qosrestore.planning.failures.what_if import what_if

    check_count(failures)
    network = inputs.network()
    for failure in failures:  # before the requests are routed, which may take long
        find_risk(network, *failure)
    books = inputs.book(network)
    answer = what_if(
        books.bookings,
        failures,
        repair=repair,
        now=books.now,
        admission=books.admission,
        on_search=_Progress().count_search,
    )
    return answer | {"left_out": books.left_out}


class _Progress:
    """How many searches a repair takes is not known beforehand, so there is no bar."""

    def __init__(self) -> None:
        self._searches, self._due = 0, time.monotonic() + NOTE_EVERY_S

    def count_search(self) -> None:
        self._searches += 1
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + NOTE_EVERY_S
            note(
                f"working out the repair: {self._searches:,} searches so far; --no-repair skips it"
            )


def _survey(
    inputs: booked.Inputs, sizes: list[int], nodes: bool, worst: int, repair: bool | None
) -> Document:
    from ryu_qosrestore.planning.failures.batches import Batches
    from ryu_qosrestore.planning.failures.ranking import Survey, worst_first

    network = inputs.network()
    cases = _cases(network, sizes, nodes)
    books = inputs.book(network)
    batches = Batches(books.bookings, books.now, nodes)
    connections, results = batches.survey.connections, batches.map(Survey.row, cases)
    rows = worst_first(row for _, row in zip(with_progress(cases, "Failing"), results, strict=True))
    is_small = len(rows) * connections <= ALL_REPAIRED_UP_TO
    count = 0 if repair is False else len(rows) if repair or is_small else worst
    rows = [row | {"after_repair": None} for row in rows]
    results = batches.map(partial(Survey.after_repair, costs=books.admission.costs), rows[:count])
    for row, after in zip(with_progress(rows[:count], "Repairing"), results, strict=True):
        row["after_repair"] = after
    return {"connections": connections, "left_out": books.left_out, "cases": rows}


def _cases(network: "Network", sizes: list[int], nodes: bool) -> list[Any]:
    from itertools import combinations
    from math import comb

    from ryu_qosrestore.planning.failures.ranking import single_failures

    failures = list(single_failures(network, nodes))
    count = sum(comb(len(failures), size) for size in sizes)
    if count > MOST_CASES:
        raise InputError(
            f"that would be {count:,} cases, and the limit is {MOST_CASES:,}; "
            "give only --singles, or name the failures"
        )
    if count > MANY_CASES:
        warn(f"{counted(count, 'case')} may take many minutes where bandwidth is scarce")
    return [case for size in sizes for case in combinations(failures, size)]
