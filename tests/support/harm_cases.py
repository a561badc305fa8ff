"""Small, crowded random networks, each with a request that has a priority and does not fit.

    python -m tests.support.harm_cases FIRST_SEED LAST_SEED

holds each answer against `harm_oracle`, and prints how often the least harm was missed.
"""

import sys
from collections import Counter
from dataclasses import replace
from random import Random

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.request import Avoid, Request
from ryu_qosrestore.model.reservation import NOTHING, without_backups
from ryu_qosrestore.model.window import instant_at
from ryu_qosrestore.routing.answer import NO_PATH_FITS
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.protocol import Found
from ryu_qosrestore.routing.repair import backups_for
from tests.support.harm_oracle import DOWN, MOVED, MOVED_UNPROTECTED, UNPROTECTED, Scene, Undecided
from tests.support.oracle import random_network, simple_paths

HOUR = 3600
NOON = 1_900_000_800
CONNECTIONS = 6


def random_request(dice, network, is_timed, priorities):
    source, target = dice.sample([node.name for node in network.nodes], 2)
    is_both_ways = dice.random() < 0.25
    hours = sorted(dice.sample(range(4), 2))
    start, end = (
        instant_at(NOON + hour * HOUR) if is_timed and dice.random() < 0.6 else None
        for hour in hours
    )
    request = Request(
        id="",
        source=source,
        target=target,
        rate_bps=dice.choice([500_000, 800_000, 1_200_000, dice.randint(300_000, 2_400_000)]),
        burst_bytes=1512,
        max_packet_bytes=dice.choice([84, 84, 84, 700]),
        max_delay_s=dice.choice([0.03, 0.05, 0.2, 0.2]),
        protection=dice.choice(["shared", "shared", "shared", "dedicated", "partial", "none"]),
        bidirectional=is_both_ways,
        co_routed=is_both_ways and dice.random() < 0.5,
        priority=dice.choice(priorities),
        start=start,
        end=end,
    )
    luck, paths = dice.random(), simple_paths(network, request)
    if luck < 0.1 and paths:
        return replace(request, service_path=[network.links[a >> 1].id for a in dice.choice(paths)])
    if luck < 0.2 and request.protection != "partial":
        return replace(request, avoid=Avoid(links=[dice.choice(network.links).id]))
    return request


def damaged(dice, reservation):
    """As a failure leaves it: with fewer paths, and perhaps a claim on those that it had."""
    pairs = dice.choice([without_backups(reservation.pairs), reservation.pairs[:1], ()])
    if reservation.request.is_co_routed and len(pairs) == 1:
        pairs = ()
    claimed = reservation.pairs if dice.random() < 0.6 and pairs != reservation.pairs else ()
    return replace(reservation, pairs=pairs, claimed=claimed)


class Case:
    """The request is new, or replaces a reservation, or is a repair that needs only a backup."""

    def __init__(self, seed, connections=CONNECTIONS):
        dice = Random(seed)
        while not self._draw(dice, connections):
            pass

    def _draw(self, dice, connections):
        network, is_timed = random_network(dice, most_nodes=5), dice.random() < 0.35
        self.bookings = bookings = Bookings(network)
        for key in range(8 * connections):
            request = random_request(dice, network, is_timed, [None, 1, 3, 3, 5, 5, 5, 7, 7])
            if len(bookings.reservations) < connections:
                found = Admission().admit(bookings, key, request, preempt=False, explain=False)
                if found.found and dice.random() < 0.15:
                    bookings.put(key, damaged(dice, bookings.get(key)))
        self.options = {"make_room": dice.random() < 0.2}
        luck, old, service = dice.random(), NOTHING, None
        self.request = request = random_request(dice, network, is_timed, [0, 0, 2, 4])
        if luck < 0.2:
            small = replace(request, rate_bps=request.rate_bps // 2)
            if luck < 0.1:
                self.request = request.forward().without_named_paths()
                small = replace(self.request, protection="none")
            Admission().admit(bookings, "new", small, preempt=False, explain=False)
            old = bookings.get("new")
            if luck < 0.1 and old.pairs and request.needs_backup:
                service = old.pairs[0].service
                self.options |= {"search": self._backup_for(service), "services": (service,)}
        others = {key: each for key, each in bookings.reservations.items() if key != "new"}
        self.scene = Scene(
            network,
            others,
            self.request,
            make_room=self.options["make_room"],
            old=old,
            service=service,
        )
        gone = {key: DOWN for key in others if self.scene.may_lose(key)}
        is_hopeless = not self.scene.is_possible(gone)
        return not self.scene.is_possible({}) and (not is_hopeless or dice.random() < 0.03)

    @staticmethod
    def _backup_for(service):
        def search(problem):
            found = tuple(Found(pair, 0.0, False) for pair in backups_for(problem, [service]))
            return Decision(found, None if found else NO_PATH_FITS, 0.0)

        return search

    def decide(self, admission=None):
        """In a dry run, which must leave the bookings as they were."""
        bookings = self.bookings
        before = dict(bookings.reservations), bookings.ledger.headroom.copy()
        decision = (admission or Admission()).admit(
            bookings, "new", self.request, dry_run=True, explain=False, **self.options
        )
        assert (bookings.reservations, bookings.ledger.headroom) == before
        assert decision.found or not decision.steps
        return decision


def verdict(case, admission=None):
    """The fates of a valid answer, or None, and those that would have done less harm."""
    decision = case.decide(admission)
    fates = case.scene.check(decision) if decision.found else None
    return fates, case.scene.milder_than(fates)


def main(first, last):
    names = {DOWN: "taken down", UNPROTECTED: "backup taken", MOVED: "moved"}
    names[MOVED_UNPROTECTED], seen = "moved to one path", Counter()
    for seed in range(first, last + 1):
        case, seen["cases"] = Case(seed), seen["cases"] + 1
        try:
            fates, milder = verdict(case)
        except Undecided:
            seen["too large for brute force"] += 1
            continue
        seen.update(["refused"] if fates is None else map(names.get, fates.values()))
        if milder is not None:
            seen["least harm missed"] += 1
            seen["with a sparable victim"] += bool(fates and case.scene.sparable(fates))
            print(f"seed {seed}: {fates}, where {milder} would do", flush=True)
    print(dict(seen))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
