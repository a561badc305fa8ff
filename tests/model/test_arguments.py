"""What `Request` and `Avoid` make of the values that numpy, pandas and networkx hand out."""

import pickle
from dataclasses import astuple, fields
from decimal import Decimal
from enum import Enum
from math import inf, nan
from uuid import UUID

import networkx as nx
import numpy as np
import pytest

from ryu_qosrestore import Avoid, InputError, Request
from tests.support.oracle import paper_request


class Scheme(str, Enum):  # noqa: UP042, since `str()` of this kind is not its value
    GOLD = "dedicated"


@pytest.mark.parametrize(
    ("key", "given", "plain"),
    [
        ("rate_bps", 1e6, 1_000_000),
        ("rate_bps", 1.1 * 4e5, 440_000),
        ("rate_bps", np.int32(500_000), 500_000),
        ("rate_bps", np.float32(500_000), 500_000),
        ("rate_bps", Decimal("5e5"), 500_000),
        ("peak_bps", np.uint64(2**60 + 1), 2**60 + 1),
        ("peak_bps", 2e6 / 3, 666_667),
        ("peak_bps", inf, None),
        ("max_rate_bps", 2e6 / 3, 666_666),
        ("burst_bytes", 1512.2, 1513),
        ("max_packet_bytes", np.int8(100), 100),
        ("max_delay_s", 1, 1.0),
        ("max_delay_s", np.float64(0.02), 0.02),
        ("protection", "1+1", "dedicated"),
        ("protection", "1:1", "shared"),
        ("protection", np.str_("1 + 1"), "dedicated"),
        ("protection", Scheme.GOLD, "dedicated"),
        ("bidirectional", np.True_, True),
        ("bidirectional", 1, True),
        ("co_routed", np.False_, False),
        ("priority", np.int64(0), 0),
        ("priority", 7.0, 7),
        ("id", 17, "17"),
        ("id", UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        ("source", 0, "0"),
        ("source", np.int64(3), "3"),
        ("source", 3.0, "3"),
        ("source", (0, np.int64(1)), "0-1"),
        ("target", np.str_("far"), "far"),
        ("description", None, ""),
        ("service_path", np.array(["a", "b"]), ("a", "b")),
        ("backup_path", (np.str_("a"), 2), ("a", "2")),
        ("avoid", {"nodes": {3, 1}}, Avoid(nodes=("1", "3"))),
    ],
)
def test_a_value_becomes_the_plain_one(key, given, plain):
    request = paper_request(**{key: given})
    assert getattr(request, key) == plain and type(getattr(request, key)) is type(plain)
    assert {request} == {paper_request(**{key: plain})}
    assert b"numpy" not in pickle.dumps(astuple(request))


@pytest.mark.parametrize("key", [field.name for field in fields(Request)])
def test_no_field_takes_what_fits_none(key):
    for given in (object(), nan, b"x", [[]], {"x": 1}, 1j, np.zeros((2, 2)), np.timedelta64(5)):
        with pytest.raises(InputError, match=key.removesuffix("_s")):
            paper_request(**{key: given})


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("rate_bps", ["2M", "400000", None, True, np.True_, inf, 0.5, 1e6 + 0.5]),
        ("max_delay_s", ["50ms", None, True]),
        ("burst_bytes", ["3036", None, inf]),
        ("peak_bps", ["2M", True, -inf]),
        ("source", [None, True, 1.5, ["a"], (), ("a", None)]),
        ("id", [None, False]),
        ("protection", [None, 2, True, "1:n"]),
        ("bidirectional", ["no", "False", 2]),
        ("priority", ["high", True, 1.5, 8]),
        ("router", [len, 3]),
        ("service_path", ["a--b", {"a", "b"}, [None]]),
        ("start", [0, np.datetime64("2081-01-01")]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_type_is_refused_by_name(key, values):
    for given in values:
        with pytest.raises(InputError, match=key.removesuffix("_s")):
            paper_request(**{key: given})


def test_avoid_takes_any_collection_of_names():
    assert Avoid(nodes=nx.path_graph(2).nodes, links=iter(["a"])) == Avoid(("0", "1"), ("a",))
    with pytest.raises(InputError, match="avoid: nodes: expected a list of names, not 'denver'"):
        Avoid(nodes="denver")
