import pytest

from ryu_qosrestore.model.delay import delay_bound, required_rate
from ryu_qosrestore.model.errors import InputError
from tests.support.oracle import network_of, paper_request

HOP_S = 0.004


def test_a_hop_of_the_reference_network_takes_4_ms():
    assert network_of("s-t").latency_s == pytest.approx([HOP_S, HOP_S])


@pytest.mark.parametrize(
    ("hops", "delay_ms", "rate_bps"),
    [
        (1, 35.92, 400_000),
        (3, 47.28, 400_000),
        (4, 52.96, 421_862),
        (6, 64.32, 524_091),
        (10, 87.04, 891_247),
        (11, 92.72, None),
        (12, 98.40, None),
    ],
)
def test_worked_values(hops, delay_ms, rate_bps):
    request = paper_request()
    assert 1000 * delay_bound(request, hops, hops * HOP_S, 400_000) == pytest.approx(delay_ms)
    assert required_rate(request, hops, hops * HOP_S) == rate_bps


def test_without_a_peak_the_whole_burst_queues():
    request = paper_request(peak_bps=None)
    assert delay_bound(request, 2, 0.008, 1_000_000) == pytest.approx(0.012096 + 0.001344 + 0.008)
    assert required_rate(request, 12, 12 * HOP_S) == 10_080_000
    assert required_rate(request, 13, 13 * HOP_S) is None


def test_with_the_peak_at_the_rate_no_burst_queues():
    request = paper_request(peak_bps=400_000)
    assert delay_bound(request, 8, 8 * HOP_S, 400_000) == pytest.approx(0.04544)
    assert required_rate(request, 8, 8 * HOP_S) == 400_000
    assert required_rate(request, 9, 9 * HOP_S) is None


def test_max_rate_caps_the_rate_to_the_bit():
    assert required_rate(paper_request(max_rate_bps=421_862), 4, 4 * HOP_S) == 421_862
    assert required_rate(paper_request(max_rate_bps=421_861), 4, 4 * HOP_S) is None


@pytest.mark.parametrize("peak_bps", [1_000_000, 400_000, None])
def test_a_bound_that_is_met_exactly_is_not_rounded_up(peak_bps):
    for hops in range(1, 60):
        bound_ms = round(5.68 * hops + 30.24 * (peak_bps != 400_000), 2)
        request = paper_request(peak_bps=peak_bps, max_delay_s=bound_ms / 1000)
        assert required_rate(request, hops, hops * HOP_S) == 400_000


def test_a_label_scales_the_traffic_as_for_the_smallest_packet():
    labelled = paper_request(max_rate_bps=500_001).labelled(4)
    assert (labelled.rate_bps, labelled.peak_bps) == (425_000, 1_062_500)
    assert (labelled.max_rate_bps, labelled.burst_bytes) == (531_252, 1607)
    assert labelled.max_packet_bytes == 88


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"target": "s"}, "must differ"),
        ({"rate_bps": 0}, "rate must be above zero"),
        ({"rate_bps": 400_000.5}, "rate_bps: expected a whole number"),
        ({"max_delay_s": float("nan")}, "max_delay"),
        ({"max_delay_s": float("inf")}, "max_delay"),
        ({"peak_bps": 399_999}, "peak must be at least rate"),
        ({"max_rate_bps": 1_000_001}, "above peak"),
        ({"burst_bytes": 83}, "burst must hold"),
        ({"protection": "2+1"}, "shared, dedicated, partial or none"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        paper_request(**changes)
