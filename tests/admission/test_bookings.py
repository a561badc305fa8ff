"""The sums of reservations, against a count from first principles."""

from collections import Counter
from random import Random

import pytest

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings, Reservation
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request
from tests.support.model_network import sketch

NETWORK = sketch("a-b:x a-c:x b-c b-d c-d c-e d-e a-e")


def request(source="a", target="d", mbps=6, **more):
    rate = {"rate_bps": mbps * 10**6, "max_delay_s": 1.0}
    return Request(id="r", source=source, target=target, **rate, **more)


def some_pairs(dice):
    ends, scheme = dice.sample("abcde", 2), dice.choice(["shared", "dedicated"])
    asked = request(*ends, dice.randint(1, 3), protection=scheme, bidirectional=dice.random() < 0.3)
    avoid = frozenset([dice.randrange(len(NETWORK.links))])
    decision = Admission().admit(Bookings(NETWORK), "", asked, avoid=avoid, explain=False)
    return tuple(found.pair for found in decision.found if dice.random() < 0.8)


def load_under(risk, pairs, network):
    load = Counter()
    for pair in pairs:
        load.update(dict.fromkeys(pair.service.arcs, pair.service.rate_bps))
        if not pair.shared or risk in network.path_risks(pair.service.arcs):
            load.update(dict.fromkeys(pair.backup.arcs, pair.backup.rate_bps))
    return load


@pytest.mark.parametrize("seed", range(5))
def test_each_reservation_takes_the_most_that_one_of_its_sets_needs_under_each_risk(seed):
    dice, bookings, network = Random(seed), Bookings(NETWORK), NETWORK
    for step in range(60):
        if step == 30:
            network = Network(NETWORK.nodes, (*NETWORK.links, *sketch("b-e").links))
            bookings.grow(network)
        sets = (some_pairs(dice) if dice.random() < 0.6 else () for _ in range(3))
        bookings.put(dice.randrange(5), Reservation(*sets))
        for with_claims in (False, True)[: dice.randint(1, 2)]:
            ledger = bookings.with_claims() if with_claims else bookings.ledger
            for risk in range(network.risk_count):
                expected = Counter()
                for one in bookings.reservations.values():
                    sets = (one.pairs, one.held, one.claimed if with_claims else ())
                    first, second, third = (load_under(risk, pairs, network) for pairs in sets)
                    expected += first | second | third
                for arc, capacity in enumerate(network.bookable_bps):
                    free = ledger.headroom[arc] + ledger.sharable(arc, [risk])
                    assert capacity - free == expected[arc]
    for key in range(5):
        bookings.release(key)
    assert bookings.with_claims().headroom == network.bookable_bps


def test_a_claim_blocks_an_admission_and_is_lent_to_a_repair():
    bookings, admission = Bookings(sketch("a-d a-d")), Admission()
    admission.admit(bookings, "down", request())
    bookings.put("down", Reservation(claimed=bookings.get("down").pairs))
    assert admission.admit(bookings, "new", request()).rejected.reason == "no-capacity"
    assert admission.admit(bookings, "repair", request(), borrow=True).found
    assert min(bookings.with_claims().headroom) < 0
    assert admission.admit(bookings, "small", request(mbps=1)).rejected.reason == "no-capacity"
    assert admission.admit(bookings, "back", request("d", "a", bidirectional=False)).found
