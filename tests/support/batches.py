"""A batch on the harness."""

from ryu_qosrestore.engine.batches import run_batch
from ryu_qosrestore.formats.request import parse_request


def ask_batch(harness, bodies=(), delete=(), **options):
    """The call's result has the `results`, and the `refusal` of an atomic batch or None."""

    def command():
        answer = run_batch(harness.service, [*map(parse_request, bodies)], delete, **options)
        return {"results": list(answer.results), "refusal": answer.refusal}

    return harness.ask(command)


def outcomes(answer):
    """Of each entry: its outcome, or why it was refused."""
    return [r["reason"] if r["outcome"] == "refused" else r["outcome"] for r in answer["results"]]
