"""Measured delays on real switches, and a webhook that leaves the lab for this machine."""

from dataclasses import replace

import pytest

from ryu_qosrestore.model.network import Network
from tests.support.lab import eventually, network_of, running_lab, udp
from tests.support.receiver import Receiver

pytestmark = pytest.mark.lab


def test_a_link_that_is_declared_too_quick_is_named_and_the_webhook_hears_of_the_change():
    triangle = network_of("a-b b-z a-z")
    links = [replace(link, delay_s=0.02) if link.id == "a--z" else link for link in triangle.links]
    with (
        Receiver() as receiver,
        running_lab(Network(triangle.nodes, links), delay_links=True, webhook=receiver.url) as lab,
    ):
        lab.api.call("PATCH", "/links/a--z", {"delay": "1ms"})
        lab.book(id="voice", match=udp(5001))
        receiver.wait_for(type="link-changed", link="a--z")

        def warned():
            named = {name: link for name, link in lab.links().items() if link["warnings"]}
            assert list(named) == ["a--z"]
            return named["a--z"]

        link = eventually(warned, timeout_s=120)
        (warning,) = link["warnings"]
        assert "over link a--z, but its bounds count 1 ms" in warning
        assert 15 < link["measured_delay_ms"] < 30
        assert any("over link a--z" in each for each in lab.show("voice")["warnings"])
        assert "over link a--z" in lab.log()
        delay = f"{link['measured_delay_ms']}ms"
        assert lab.api.call("PATCH", "/links/a--z", {"delay": delay})["warnings"] == []
        assert not any("probes" in each for each in lab.show("voice")["warnings"])
