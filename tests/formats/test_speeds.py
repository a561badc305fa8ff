import pytest

from ryu_qosrestore.formats.graphs.speeds import caption_speed, parse_speed
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.formats.units import NO_UNITS
from ryu_qosrestore.model.errors import InputError

EXACT = {
    64e3: ["64 Kbit/s", "64k", "DS0"],
    1.544e6: ["T1", "DS-1", "T-1 line"],
    2.048e6: ["E1"],
    4.096e6: ["2xE1"],
    44.736e6: ["DS-3", "DS3", "T3"],
    45e6: ["45 Mbps DS-3", "DS-3 (45 Mb/s)", "45M", "45 Mbits/s", "45 megabit"],
    100e6: ["FE", "Fast Ethernet", "100BaseT", "100BASE-FX"],
    155.52e6: ["OC-3", "OC3c", "STM-1", "ATM OC-3", "STM1 POS", "OC-3/STM-1"],
    1e9: ["GE", "GigE", "GbE", "Gigabit Ethernet", "1G Ethernet", "Dark Fiber (1Gbps)", "1 GB/s"],
    2.5e9: ["DTP-Ring 2.5 Gbit/s", "2,5 Gbps", "2.5G", "OC-48 (2.5 Gbps)"],
    8e9: ["8*GbE"],
    9953.28e6: ["OC-192c", "STM-64", "oc 192", "OC–192"],
    10e9: ["10GE", "10 GigE", "10GbE", "10 Gigabit Ethernet", "10GBASE-LR", "TenGigE", "10-GE"],
    19906.56e6: ["STM-64x2", "2 x OC-192"],
    20e9: ["2x10 Gbps", "2 × 10G", "10Gbps x2", "2*10GE", "2x10G (20 Gbps)"],
}
INEXACT = {
    1.544e6: ["Fractional T1"],
    10e6: ["<10 Mbps", "up to 10 Mbps", "0-10 Mbps", ">= 10M"],
    34e6: ["34/45 Mbps", "34-155 Mbps", "34 to 155 Mbit/s", "34Mbps - 1Gbps"],
    155.52e6: ["OC-3/OC-12", "STM-1/4"],
    300e6: ["300M-1Gb/s"],
    1e9: ["1-4.999Gbps", "GE or 10GE"],
    5e9: ["2x>2.5G"],
    10e9: ["n x 10G", "Nx10GE"],
}
NO_SPEED = "ATM;DWDM;Ethernet;Green Link;Completion 2007-2008;100 km;500m;72 Lambda ROADM Network"
NO_SPEED += ";NY-CH;10;1,000 Mbps;0 Gbps;Geneva;E10;Route1G"


@pytest.mark.parametrize(("captions", "exact"), [(EXACT, True), (INEXACT, False)])
def test_captions(captions, exact):
    expected = {each: (round(bps), exact) for bps, some in captions.items() for each in some}
    assert {caption: caption_speed(caption) for caption in expected} == expected


def test_other_words_give_no_speed():
    assert [caption for caption in NO_SPEED.split(";") if caption_speed(caption)] == []


def test_a_capacity_may_be_the_name_of_one_exact_speed():
    read = [parse_speed(*cell, NO_UNITS) for cell in [("10G", ""), ("STM-1", "Mbps"), ("4", "G")]]
    assert read == [10**10, 155_520_000, 4 * 10**9]
    for text in ("1-10G", "<10G", "10G planned", "10 GB", "10 MB/S", "1,000 Mbps", "-10G"):
        with pytest.raises(InputError):
            parse_speed(text, "", NO_UNITS)


def test_warnings_quote_the_captions(file):
    edges = (
        'LinkType "DS-3" LinkLabel "45 Mbps DS-3"',
        'LinkSpeed "40" LinkSpeedUnits "G"',
        'LinkLabel "Red" LinkType "OC-3"',
        'LinkLabel "5-10Gbps"',
        'LinkLabel "DWDM"',
        'LinkLabel "DWDM"',
        "",
    )
    text = "".join(f"edge [ source 0 target 1 delay_ms 1 {edge} ]\n" for edge in edges)
    path, warnings = file("zoo.gml", f"graph [ node [ id 0 ] node [ id 1 ] {text} ]"), []
    links = load_topology(path, capacity_bps=1000, warn=warnings.append).links
    assert [link.capacity_bps for link in links] == [45e6, 40e9, 155.52e6, 5e9, 1000, 1000, 1000]
    assert [warning.removeprefix(f"{path}: ") for warning in warnings] == [
        "1 of 7 links: took the lowest figure of a caption that gives no exact speed: '5-10Gbps'",
        "2 of 7 links: found no speed in the caption, so 1 kbit/s as asked: 'DWDM'",
        "1 of 7 links: no capacity, so 1 kbit/s as asked",
    ]
