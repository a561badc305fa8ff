import pytest

from tests.support.lab import running_lab


@pytest.fixture(scope="module")
def shared_mesh():
    with running_lab(revert_after="never") as lab:
        yield lab


@pytest.fixture
def lab(shared_mesh):
    """MESH, with no connection and every link up."""
    shared_mesh.reset()
    return shared_mesh
