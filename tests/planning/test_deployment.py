"""What is planned offline as a controller would book it, a controller does book."""

from dataclasses import replace
from random import Random

import pytest

from ryu_qosrestore.cli.controller_options import Queues, controller_view
from ryu_qosrestore.formats.request import parse_request, request_body
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.window import ALWAYS
from ryu_qosrestore.planning.as_controller import controller_network
from ryu_qosrestore.planning.deployment import (
    deploy,
    deploy_or_reroute,
    on_paths,
    widened_to_deploy,
    with_free_paths,
    with_links,
)
from tests.support.deploying import apply, named_in, places
from tests.support.harness import SCHEDULERS, Harness
from tests.support.model_network import sketch

SHAPE = "a-b b-c:duct c-d d-a:duct a-c b-d d-stub"
AMPLE_BPS = 10**9


def random_plan(seed, count=24, **view):
    """Requests of every kind with their paths, and a topology that they fill to the last bit/s."""
    dice, bare = Random(seed), sketch(SHAPE, capacity_bps=AMPLE_BPS)
    links = [
        replace(x, framing=dice.choice([0, 24]), delay_s=dice.random() / 700) for x in bare.links
    ]
    requests = []
    for number in range(count):
        scheme = dice.choice(["shared", "shared", "dedicated", "partial", "none"])
        ends = dice.sample([*"abcd", *(["stub"] if scheme in ("partial", "none") else [])], 2)
        body = {"id": f"c{number}", "source": ends[0], "target": ends[1], "protection": scheme}
        body |= {"rate_kbps": dice.randint(300, 4000), "max_delay_ms": dice.choice([30, 60, 900])}
        body |= {"bidirectional": dice.random() < 0.3, "priority": dice.choice([None, 1, 5])}
        if dice.random() < 0.3:
            day = dice.randint(1, 3)
            body |= {"start": f"2090-01-0{day}T00:00:00Z", "end": f"2090-01-0{day + 2}T00:00:00Z"}
        requests.append(parse_request({k: v for k, v in body.items() if v is not None}))
    ample = controller_network(Network(bare.nodes, links), view.get("bfd_interval_s", 0.05), None)
    routed = deploy(ample, [*map(with_free_paths, requests)])
    plan = [on_paths(ample, each, routed.decisions[each.id].found[0].pair) for each in requests]
    network = ample
    for _ in range(12):  # a smaller link raises the rates, which are then counted again
        room = deploy(with_room(network), plan).bookings
        used = [AMPLE_BPS - free for free in room.during(ALWAYS).headroom]
        network = with_links(
            ample,
            (replace(x, capacity_bps=max(used[2 * n : 2 * n + 2])) for n, x in enumerate(links)),
        )
    widened = widened_to_deploy(controller_network(network, **view), plan)
    assert not widened.refused
    if not widened.bookings.ledger.network.is_htb(0):  # only HTB needs more than the sums
        assert min(widened.bookings.during(ALWAYS).headroom) == 0
        assert widened.bookings.ledger.network.links == network.links
    return Network(bare.nodes, widened.bookings.ledger.network.links), plan, widened


def with_room(network):
    """It has the latencies of its real capacities, and refuses nothing."""
    roomy = with_links(network, network.links)
    roomy.bookable_bps = [AMPLE_BPS - network.overhead.control_bps] * len(network.tail)
    return roomy


def figures(shown):
    ways = filter(None, (shown, shown.get("reverse")))
    paths = (way[role] for way in ways for role in ("service", "backup"))
    return [(path["rate_bps"], pytest.approx(path["delay_ms"])) for path in paths if path]


@pytest.fixture
def controller(tmp_path_factory):
    running = []

    def controller(network, **options):
        running.append(Harness(network, tmp_path_factory.mktemp("plan"), stored=False, **options))
        return running[-1]

    yield controller
    for each in running:
        each.kill()


@pytest.mark.parametrize(
    ("view", "settings"),
    [
        *(({"scheduler": kind}, {"scheduler": name}) for name, kind in SCHEDULERS.items()),
        ({"scheduler": None, "bfd_interval_s": None}, {"ovsdb": False}),
        ({"bfd_interval_s": 0.01}, {"scheduler": "htb", "bfd": "10ms", "router": "effective"}),
    ],
)
def test_the_controller_books_the_same_rates_in_any_order_of_the_file(controller, view, settings):
    seed = len(str(settings))
    network, plan, offline = random_plan(seed, **view)
    bodies = [*map(request_body, Random(seed).sample(plan, len(plan)))]
    live = controller(network, **settings)
    apply(live, bodies)
    assert places(live) == named_in(bodies)
    for name, shown in live.connections().items():
        paths = [path for found in offline.decisions[name].found for path in found.pair.paths()]
        assert [(path.rate_bps, 1000 * path.delay_s) for path in paths] == figures(shown)
    free = {link["id"]: link["free_bps"] for link in live.engine.views.topology()["links"]}
    headroom = offline.bookings.ledger.headroom
    assert free == {x.id: headroom[2 * n : 2 * n + 2] for n, x in enumerate(network.links)}


@pytest.mark.parametrize(
    "settings",
    [
        {"ovsdb": False},
        {"scheduler": "hfsc"},
        {"router": "static"},
        {"dedicated_failover": "switch"},
    ],
)
def test_a_plan_with_the_defaults_fits_other_controllers(controller, settings):
    network, plan, _ = random_plan(7)
    bodies, live = [*map(request_body, plan)], controller(network, **settings)
    assert {change.outcome for change in apply(live, bodies).in_order} == {"done"}
    assert places(live) == named_in(bodies)


def crowd(count):
    body = {"source": "a", "target": "z", "rate_kbps": 400, "max_delay_ms": 1000}
    paths = {"protection": "none", "service_path": ["a--z"]}
    return [parse_request({"id": f"c{number}", **body, **paths}) for number in range(count)]


def test_those_that_are_refused_get_other_paths_unless_they_are_fixed():
    network, plan = controller_network(sketch("a-z a-z", capacity_bps=2_000_000)), crowd(6)
    refused = [request.id for request in deploy(network, plan).refused]
    assert len(refused) >= 2
    rerouted = deploy_or_reroute(network, plan, fixed=refused[:1])
    assert [request.id for request in rerouted.refused] == refused[:1]
    moved = [request.id for request in rerouted.requests if request.service_path == ("a--z.2",)]
    assert moved == refused[1:]


def test_links_are_widened_in_the_sizes_that_can_be_bought():
    network = controller_network(sketch("a-z a-z", capacity_bps=2_000_000))
    widened = widened_to_deploy(network, crowd(6), lambda _, bps: -(-bps // 2_000_000) * 2_000_000)
    assert not widened.refused
    assert [x.capacity_bps for x in widened.bookings.ledger.network.links] == [4_000_000, 2_000_000]


def test_the_options_follow_the_controllers_settings(tmp_path):
    def seen(text, queues=None):
        (file := tmp_path / "controller.conf").write_text(f"[qosrestore]\n{text}")
        network = controller_view(True, [file], queues)(sketch("a-b"))
        return network.overhead.control_bps, network.schedulers[0]

    assert seen("") == (36_000, None)
    assert seen("ovsdb = unix:/x\nbfd = 10ms") == (98_400, Scheduler("htb", kept=True))
    assert seen("ovsdb = unix:/x", Queues.hfsc_without_keeper) == (42_080, Scheduler("hfsc"))
    with pytest.raises(InputError, match="makes no queues"):
        seen("ovsdb = unix:/x\nqueues = false", Queues.htb)
    with pytest.raises(InputError, match="--scheduler needs --as-controller"):
        controller_view(False, None, Queues.htb)
