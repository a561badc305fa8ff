import pytest

from tests.support.model_network import sketch
from tests.support.proof.scenes import MESH, Scene


@pytest.fixture
def start(tmp_path_factory):
    """Starts a controller on model switches. Each call ends the one before."""
    running = []

    def start(links=MESH, protect="links", **options):
        while running:
            running.pop().kill()
        folder = tmp_path_factory.mktemp("scene")
        running.append(Scene(sketch(links, protect=protect), folder, **options))
        return running[0]

    yield start
    while running:
        running.pop().kill()


@pytest.fixture(
    params=[
        ("shared", {}),
        ("shared", {"local_failover": False}),
        ("dedicated", {}),
        ("dedicated", {"dedicated_failover": "switch"}),
    ],
    ids=["1:1", "1:1-by-controller", "1+1", "1+1-in-switches"],
)
def voice(request, start):
    """Starts a controller with one connection, "voice", in each way of protecting it."""
    protection, settings = request.param

    def voice(links=MESH, bidirectional=False, **options):
        scene = start(links, **settings, **options)
        scene.book("voice", protection=protection, bidirectional=bidirectional)
        return scene

    return voice
