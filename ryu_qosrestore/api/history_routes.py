"""The routes that read the history."""

import re
from math import inf

from flask import Response

from ryu_qosrestore.api.history_documents import History, HistoryQuery, Report, ReportQuery
from ryu_qosrestore.api.operations import API, CONNECTION, operation
from ryu_qosrestore.api.parameters import Input
from ryu_qosrestore.api.responses import listing_response, pause_if_due
from ryu_qosrestore.engine.history.reader import Reader
from ryu_qosrestore.engine.history.report import report
from ryu_qosrestore.engine.history.timeline import timeline
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.window import Window, parse_instant


class HistoryRoutes:
    def __init__(self, service: Service) -> None:
        self._service = service

    @operation("GET", f"{CONNECTION}/history", {200: History}, query=HistoryQuery)
    def connection_history(self, id: str, query: HistoryQuery) -> Response:
        """List a connection's changes of state, with their causes.

        The history outlives restarts and the connection, for as long as `keep_history` says.
        """
        document = timeline(self._reader(), id, query.limit, query.before)
        return listing_response(document, "history")

    @operation("GET", f"{API}/report", {200: Report}, query=ReportQuery, refusals=(404,))
    def availability_report(self, query: Input) -> Response:
        """Give each connection's availability in a period."""
        asked = query.model_dump()
        period = Window(_seconds("from", asked["from"], -inf), _seconds("to", asked["to"], inf))
        if period.end <= period.start:
            raise InputError("to: must be after from")
        return listing_response(report(self._reader(), period, asked["id"]), "connections")

    def _reader(self) -> Reader:
        return self._service.engine.history_reader(pause_if_due)


def _seconds(key: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    with located(key):
        if re.fullmatch(r"0|\d{9,10}(\.\d{1,9})?", text, re.ASCII):
            return float(text)
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII):
            text += "T00:00Z"
        if re.fullmatch(r"1970-01-01T00:00(:00(\.0+)?)?(Z|[+ ]00:00)", text):
            return 0.0
        # A plus that was not escaped in a query arrives as a space.
        return parse_instant(re.sub(r"(T[\d:.]+) (?=\d\d:\d\d$)", r"\1+", text)).timestamp()
