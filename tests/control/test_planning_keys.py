"""A topology's keys for planning mean nothing to a controller."""

from pathlib import Path

from ryu_qosrestore.model.network import Module, Offer
from tests.support.proof import checker


def test_a_reload_that_changes_only_them_disturbs_nothing(start):
    scene = start()
    scene.book("voice")
    before = scene.service.topology(), scene.connections(), checker.holdings(scene)
    scene.edit_file("a--b", mtbf_s=3e7, mttr_s=3600, offer=Offer(10**6, (Module(10**10, 3),), 5))
    assert "mtbf_s" in Path(scene.settings.topology).read_text()
    result = scene.wait(scene.reload())
    assert (result["changed"], result["moved"], result["broken"]) == ([], [], [])
    assert scene.told("link-changed", "link") == []
    assert before == (scene.service.topology(), scene.connections(), checker.holdings(scene))
    scene.restart()
    scene.settle(0.5)
    assert checker.holdings(scene) == before[2]
