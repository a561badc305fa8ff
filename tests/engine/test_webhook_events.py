"""What each of a pair would send to the webhook."""

import pytest

from ryu_qosrestore.engine.webhook_events import OwnEvents
from tests.support.model_network import sketch
from tests.support.pair import Paired


def sent_by(harness):
    own, sent = OwnEvents(), []
    harness.listeners.append(lambda event: sent.extend(own.given(event, harness.engine.authority)))
    return sent


def gist(events, *types):
    keys = ("type", "id", "link", "state", "up", "role")
    chosen = (event for event in events if event["type"] in types)
    return [tuple(event[key] for key in keys if key in event) for event in chosen]


@pytest.fixture
def active(tmp_path):
    return Paired(sketch("a-b b-z a-z z-stub"), tmp_path)


def book(active, name, target):
    request = {"source": "z", "rate": "1Mbit/s", "max_delay": "1s", "protection": "none"}
    active.wait(active.add(id=name, target=target, **request))


def test_a_failure_that_the_dead_active_never_saw_is_told_by_its_successor(active):
    first, second = sent_by(active), sent_by(active.other)
    book(active, "voice", "stub")
    active.settle(1)
    active.kill()
    active.net.cut("z--stub")
    active.advance(0.5)
    assert second == [] and not gist(first, "link")
    active.hand_over().settle(3)
    assert gist(second, "link", "state", "admitted", "role") == [
        ("link", "z--stub", False),
        ("state", "voice", "down"),
        ("role", "active"),
    ]


def test_what_has_been_put_right_or_released_is_not_told_again(active):
    first, second = sent_by(active), sent_by(active.other)
    book(active, "mended", "stub")
    book(active, "released", "stub")
    active.net.cut("z--stub")
    active.settle(1)
    active.wait(active.delete("released"))
    active.net.mend("z--stub")
    active.settle(5)
    assert ("state", "released", "down") in gist(first, "state")
    active.freeze()
    active.hand_over().settle(3)
    assert gist(second, "link", "state", "degraded", "deleted", "role") == [("role", "active")]
    first.clear()
    active.thaw()
    active.settle(3)
    assert first == [{"type": "role", "role": "standby"}]
