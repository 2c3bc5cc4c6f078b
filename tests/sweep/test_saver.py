import shutil
import threading
import time

import pytest

from paretoflow._store.layout import Point, Status
from paretoflow._store.lease import Lease
from paretoflow._store.location import Location
from paretoflow._store.writer import Writer
from paretoflow._sweep.scheduler import Saver


class SlowDisk(Writer):
    def __init__(self, location, lease):
        super().__init__(location.group("r+"), lease)
        self.answers, self.is_full = threading.Event(), False

    def save(self, points, entries):
        assert self.answers.wait(30)
        if self.is_full:
            raise OSError("full")
        super().save(points, entries)


@pytest.fixture
def location(quick_store, tmp_path):
    return Location(shutil.copytree(quick_store, tmp_path / "copy"))


def test_points_gather_while_a_save_waits_for_the_disk(location):
    with Lease(location) as lease:
        saver = Saver(writer := SlowDisk(location, lease))
        for slot in (0, 1):
            saver.points[slot] = Point(Status.FAILED, message=f"point {slot}")
            saver.hurry()
            assert not saver.poll()
        assert list(saver.points) == [1]
        writer.answers.set()
        saver.finish()
    assert location.group()["message"][:2].tolist() == ["point 0", "point 1"]


def test_a_failed_save_is_raised_in_the_run(location):
    with Lease(location) as lease:
        saver = Saver(writer := SlowDisk(location, lease))
        writer.is_full = True
        writer.answers.set()
        saver.points[0] = Point(Status.FAILED)
        with pytest.raises(OSError, match="full"):
            for _ in range(3000):
                saver.poll()
                time.sleep(0.01)
