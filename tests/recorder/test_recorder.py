"""What is kept in memory and on disk, and when it is written."""

import asyncio
import base64
import errno
import gzip
import os
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from hushrelay import Sound
from hushrelay._config.schema import MOST_RELAYS, Config
from hushrelay._files.recording.container import MOST_FILE_BYTES, read_recording
from hushrelay._files.recording.content import MOST_SAMPLE_BYTES
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.sound.listener import Hearing
from hushrelay._service.recorder import shelf
from hushrelay._service.recorder.memory import Memory, recorded
from hushrelay._service.recorder.recorder import MOST_IN_AN_HOUR, MOST_WAITING, RELAY_EVERY_S, Recorder, Subject
from support.recordings import Bench
from support.virtual_time import VirtualTime


@pytest.fixture(scope="module")
def bench():
    return Bench(learner="standard", rate_hz=10e3).cycle()


def lengthened(outcome, ticks, samples):
    rows = np.random.default_rng(0).random((ticks, outcome.operation.trace.rows.shape[1])).cumsum(axis=0)
    operation = replace(outcome.operation, trace=Trace(0.0, rows))
    return replace(outcome, operation=operation, hearing=Hearing(sound=Sound(np.ones(samples), 384e3)))


class Node:
    """A recorder in virtual time."""

    def __init__(self, patch, folder, bench, **settings):
        self.clock, self.answers, self.folder = VirtualTime(patch), [], folder / "recordings"
        self._loop, self._bench, self._numbers = self.clock.new_loop(), bench, {}
        relays = {name: {"rig": "simulated"} for name in ("lamp", "..", "é" * 32, *"abcdefgh")}
        config, self.parts = Config(node="n", state_dir=folder, relays=relays, **settings), []
        self.recorder = Recorder(config, self.answers.append, self.parts.append)

    def operate(self, name, outcome=None):
        self._numbers[name] = self._numbers.get(name, 0) + 1
        self.recorder.note(name, self._numbers[name], outcome or self._bench.outcomes[0])

    def want(self, name, reason="request", wait_s=2.0, ahead=0, **how):
        subject = Subject(name, self._bench.profile, self._bench.rig.drive, self._numbers.get(name, 0) + ahead, None)

        async def call():
            taken = (
                self.recorder.request(subject, 7, **how)
                if reason == "request"
                else self.recorder.trouble(subject, reason)
            )
            await asyncio.sleep(wait_s)
            return taken

        return self._loop.run_until_complete(call())

    def wait(self, duration_s):
        self._loop.run_until_complete(asyncio.sleep(duration_s))

    def files(self):
        return sorted(path.name for path in self.folder.glob("*"))


@pytest.fixture
def make_node(tmp_path, bench):
    nodes = []
    with pytest.MonkeyPatch.context() as patch:
        yield lambda **settings: nodes.append(Node(patch, tmp_path, bench, **settings)) or nodes[-1]
        for node in nodes:
            node.clock.kill(node._loop)


@pytest.fixture
def node(make_node):
    return make_node()


def test_each_relay_keeps_its_last_twenty(bench):
    memory = Memory()
    for number in range(50):
        memory.add("rare" if number == 3 else "busy", recorded(number, bench.outcomes[0]))
    assert [each.facts.number for each in memory.of("busy")] == list(range(30, 50))
    assert len(memory.of("rare")) == 1


@pytest.mark.parametrize(("ticks", "samples", "count"), [(0, 0, 1300), (4000, 3000, 300), (400_000, 300_000, 3)])
def test_memory_is_bounded_for_any_node_pace_and_rate(bench, ticks, samples, count):
    memory, outcome = Memory(), lengthened(bench.outcomes[0], ticks, samples)
    tracemalloc.start()
    for number in range(count):
        memory.add(str(number % MOST_RELAYS), recorded(number, outcome))
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held_bytes < MOST_SAMPLE_BYTES
    assert memory.of(str(number % MOST_RELAYS))[-1].facts.number == number


def test_the_largest_file_can_be_read_and_few_of_them_are_kept(node, bench, monkeypatch):
    monkeypatch.setattr(shelf, "MOST_BYTES", 12_000_000)
    for _ in range(3):
        node.operate("lamp", lengthened(bench.outcomes[0], 400_000, 300_000))
        node.want("lamp")
    sizes = [path.stat().st_size for path in node.folder.iterdir()]
    assert len(sizes) < 3
    assert sum(sizes) <= 12_000_000 < MOST_FILE_BYTES
    assert read_recording(node.folder / node.answers[-1].file).operations[0].facts.ticks == 300_000


def test_requests_push_out_only_older_requests_and_a_repeat_writes_nothing(node):
    node.operate("lamp")
    node.want("lamp", "fault")
    (node.folder / "mine.hushrec.gz").touch()
    for _ in range(12):
        node.operate("lamp")
        node.want("lamp")
    node.want("lamp")
    requested = [f"{serial:04}-request-lamp.hushrec.gz" for serial in range(4, 14)]
    assert node.files() == ["0001-fault-lamp.hushrec.gz", *requested, "mine.hushrec.gz"]
    assert node.answers[-1] == node.answers[-2]


@pytest.mark.parametrize("name", ["..", "é" * 32])
def test_a_name_stays_text_and_the_file_private(node, name):
    node.operate(name)
    node.want(name)
    (path,) = node.folder.iterdir()
    assert (str(path), path.stat().st_mode & 0o777) == (node.answers[0].file, 0o600)
    assert read_recording(path).heading.relay == name


def test_a_file_leaves_the_node_only_when_that_is_asked_for(node):
    node.operate("lamp")
    node.want("lamp", "fault")
    node.want("lamp")
    assert node.parts == []
    node.want("lamp", upload=True)
    content = b"".join(base64.b64decode(part.data) for part in node.parts)
    assert content == (node.folder / node.answers[-1].file).read_bytes()


def test_trouble_is_recorded_only_now_and_then(node):
    for name in ("lamp", *"abcdefgh"):
        node.operate(name)
    for _ in range(5):
        node.want("lamp", "fault", wait_s=0.26 * RELAY_EVERY_S)
    assert len(node.answers) == 2
    for name in "abcdefgh":
        node.want(name, "retreat")
    assert len(node.files()) == MOST_IN_AN_HOUR
    node.wait(3600.0)
    node.want("h", "retreat")
    assert len(node.files()) == MOST_IN_AN_HOUR + 1


def test_the_config_can_keep_sound_out_and_trouble_unrecorded(make_node):
    node = make_node(record_sound=False, record_trouble=False)
    node.operate("lamp")
    node.want("lamp", "fault")
    node.want("lamp")
    (operation,) = read_recording(node.folder / node.files()[0]).operations
    assert (len(node.files()), len(operation.sound), operation.facts.sound.j > 0.0) == (1, 0, True)


def test_what_a_rig_raised_stays_out(node, bench):
    node.operate("lamp", replace(bench.outcomes[0], hearing=Hearing(problem="listening failed: OSError('hunter2')")))
    node.want("lamp")
    content = gzip.decompress((node.folder / node.files()[0]).read_bytes())
    assert b"listening failed" in content
    assert b"hunter2" not in content


def test_a_request_waits_for_the_latest_operation_and_a_flood_is_refused(node):
    node.want("lamp")
    assert "no operation" in node.answers.pop().error
    assert [node.want("lamp", wait_s=0.0, ahead=1) for _ in range(MOST_WAITING + 2)][-2:] == [True, False]
    assert node.answers == []
    node.operate("lamp")
    node.wait(3.0)
    assert [each.operations for each in node.answers] == [1] * (MOST_WAITING + 1)
    assert len(node.files()) == 1


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_fails_is_answered_for_and_loses_nothing(node, monkeypatch, code):
    def fail(_):
        raise OSError(code, os.strerror(code))

    node.operate("lamp")
    node.want("lamp")
    node.operate("lamp")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        node.want("lamp")
    assert os.strerror(code) in node.answers[-1].error
    assert node.files() == ["0001-request-lamp.hushrec.gz"]
    node.want("lamp")
    assert node.answers[-1].operations == 2


def test_the_last_free_space_is_left_to_the_state(node, monkeypatch):
    usage = shutil.disk_usage(node.folder.parent)._replace(free=shelf.SPARE_BYTES)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    node.operate("lamp")
    node.want("lamp")
    assert ("nearly full" in node.answers[0].error, node.files()) == (True, [])


def test_a_hung_disk_is_answered_for_and_gathers_no_jobs(node):
    node.clock.queueing_s["recorder"] = 100.0
    for _ in range(3):
        node.operate("lamp")
        node.want("lamp", wait_s=11.0)
    assert ["has not answered" in each.error for each in node.answers] == [True] * 3
    node.wait(400.0)
    assert len(node.files()) == 1
