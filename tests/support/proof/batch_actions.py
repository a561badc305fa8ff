"""The state machine's batch, and what the answer to one promises."""

from random import Random

from ryu_qosrestore.formats.request import patch_request, request_body, request_document
from tests.support.batches import ask_batch
from tests.support.harness import Call
from tests.support.proof.world import SCHEMES, TIES

MODES = [{}, {}, {"atomic": True}, {"atomic": True}, {"atomic": True}, {"dry_run": True}]


def send_batch(world, seed, mode, ids, changes):
    bodies, delete = entries(world, Random(seed), ids, changes)
    call = ask_batch(world.harness, bodies, delete, **mode)
    if "dry_run" not in mode:
        follow_batch(world, bodies, delete, call, mode)


def entries(world, dice, ids, changes):
    """They delete, modify and add some of the connections with these numbers."""
    bodies, delete = [], []
    taken = world.harness.controller.registry.connections
    for number in dice.sample(ids, dice.randint(1, 5)):
        name = f"c{number}"
        if name not in taken:
            bodies.append(_new(world, number, dice))
        elif dice.random() < 0.3:
            delete.append(name)
        else:
            bodies.append(_changed(taken[name].plan.asked, dice.choice(changes)))
    return bodies, delete


def follow_batch(world, bodies, delete, call, mode):
    for body in bodies:
        if not body["bidirectional"] and body["id"] in world.flowing:
            world.flowing[body["id"]] = world.flowing[body["id"]] | {"bidirectional": False}
    for name in delete:
        world.flowing.pop(name, None)
        world.circuits.pop(name, None)
    names = [*(body["id"] for body in bodies), *delete]
    _follow(world, names, delete, call, mode.get("atomic", False))
    return call


def _new(world, number, dice):
    ends, both_ways = (dice.randrange(30), dice.randrange(20)), dice.random() < 0.3
    match, tie = dice.choice(["both", "both", "circuit"]), dice.choice(TIES)
    kbps, scheme = dice.choice([500, 1000, 3000]), dice.choice(SCHEMES)
    return world.body(number, ends, kbps, 50, scheme, both_ways, match, tie)


def _changed(request, change):
    try:
        return request_body(patch_request(request, change))
    except ValueError:  # not every change suits every request
        return request_body(request)


def _follow(world, names, delete, call, is_atomic):
    """Its entries end before it is answered, so another call for the same id may be the later."""

    def note(call):
        if not any(other is entries[0][1] for _, other in world.open_calls):
            return  # a takeover has settled its outcome, and this is the old active's late answer
        raced = earlier | {name for name, _ in world.open_calls[after:]}
        results = {} if call.refused else {each["id"]: each for each in call.result["results"]}
        is_unknown = getattr(call.result, "reason", "") == "outcome-unknown"
        for name, own in entries:
            own.done, result = True, results.get(name, {"outcome": "refused"})
            world.tally[f"in a{'n atomic' * is_atomic} batch: {result['outcome']}"] += 1
            if is_unknown or result.get("reason") == "outcome-unknown":
                world.in_doubt.add(name)
            if name in raced or (is_unknown and not is_atomic):  # it may have been made in part
                world.promised[name] = _held(world, name)
            elif result["outcome"] in ("added", "modified", "deleted"):
                world.promised[name] = result.get("request")
            elif name in doomed:
                world.promised[name] = doomed[name]

    # Their users send no more, or a circuit's frames would soon pass for a new host's.
    doomed = {name: world.promised.pop(name, None) for name in delete}
    earlier = {name for name, other in world.open_calls if not other.done}
    entries = [(name, Call()) for name in names]
    world.open_calls += entries
    after, call.then = len(world.open_calls), note
    if call.done:
        note(call)


def _held(world, name):
    connection = world.harness.controller.registry.connections.get(name)
    if connection and (connection.stage == "admitted" or connection.previous):
        return request_document((connection.previous or connection.plan).asked)
    return None
