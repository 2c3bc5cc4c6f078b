import pytest
from in_process import small_front
from support import CLEAN


@pytest.fixture(scope="package")
def built(tmp_path_factory):
    """A buildable study of the clean network, its store and its export. Tests change none."""
    folder = tmp_path_factory.mktemp("built")
    result = small_front(CLEAN, folder / "store", buildable=True)
    result.export(folder / "out")
    return result, folder / "store", folder / "out"
