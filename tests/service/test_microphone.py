"""Through real PortAudio, on a PulseAudio null sink that the test starts."""

import asyncio
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from support.commands import hushrelay

pytestmark = pytest.mark.realtime


class Pulse:
    def __init__(self, folder):
        self.socket = Path(folder, "socket")
        self.env = {"PULSE_SERVER": f"unix:{self.socket}", "HOME": folder, "XDG_RUNTIME_DIR": folder}
        self.server = None

    def plug_in(self):
        modules = (
            "null-sink sink_name=room rate=48000 channels=1 norewinds=1",  # or it buffers 2 s
            f"native-protocol-unix auth-anonymous=1 socket={self.socket}",
        )
        options = ("-n", "--exit-idle-time=-1", "--disable-shm", "--use-pid-file=no", "--log-target=null")
        command = ["pulseaudio", *options, *(f"--load=module-{module}" for module in modules)]
        self.server = subprocess.Popen(command, env=os.environ | self.env, stderr=subprocess.DEVNULL)
        while self.control("info").returncode:
            assert self.server.poll() is None
            time.sleep(0.05)

    def unplug(self):
        if self.server:
            self.server.kill()
            self.server.wait()

    def control(self, *words):
        return subprocess.run(["pactl", *words], env=os.environ | self.env, capture_output=True)


@pytest.fixture
def pulse():
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        server = Pulse(folder)
        yield server
        server.unplug()


def in_state(client, state):
    return client.until(lambda: client.document("health")["microphone"]["state"] == state)


async def test_the_service_learns_from_what_it_captures_and_pauses_while_that_clips(stage, pulse):
    client = stage.client
    pulse.plug_in()
    lamp = {"rig": "support.rigs:Loudspeaker", "min_interval_s": 0.0}
    stage.configure({"lamp": lamp}, microphone={"device": "pulse", "rate_hz": 44100})
    await stage.start(pulse.env)
    await in_state(client, "ok")

    def soft_makings():
        reports = client.documents("lamp/telemetry")[::2]
        return [each["j_norm"] for each in reports if each["method"] == "position" and not each["sound_problem"]]

    while len(soft_makings()) < 7 and client.counts["lamp/telemetry"] < 200:
        await client.train("lamp", 2)
    assert np.median(soft_makings()) < 0.05
    # A window that missed its click would be quiet too. The soft contact and landing stand a little above the floor.
    sounds = np.array([trace["sound"] for trace in client.documents("lamp/trace")[::2] if trace["sound"]])
    sounds = sounds[sounds.max(axis=1) < 0.2 * sounds.max()]
    assert np.max(sounds[:, 20:60].mean(axis=1) / sounds[:, -40:].mean(axis=1)) > 1.15

    pulse.control("set-source-volume", "room.monitor", "1500%")
    await in_state(client, "clipping")
    await client.train("lamp", 1)
    report = client.document("lamp/telemetry")
    assert (report["completed"], report["learned"], report["j_norm"]) == (True, False, None)
    pulse.control("set-source-volume", "room.monitor", "100%")
    await in_state(client, "ok")


async def test_a_late_silent_or_unplugged_microphone_is_reported_and_reopened_while_switching_goes_on(stage, pulse):
    client = stage.client
    config = stage.configure({"lamp": {"options": {"paced": True}}}, microphone={"device": "pulse"})
    await stage.start(pulse.env)
    for change, state in ((lambda: None, "unavailable"), (pulse.plug_in, "silent"), (pulse.unplug, "unavailable")):
        change()
        await in_state(client, state)
        await client.train("lamp", 1)
        assert all(each["completed"] and not each["learned"] for each in client.documents("lamp/telemetry"))
        assert not client.document("health")["ok"]
    pulse.plug_in()
    await in_state(client, "silent")
    assert client.counts["lamp/telemetry"] == 6

    doctor = await asyncio.to_thread(hushrelay, "doctor", "--config", config, env=pulse.env)
    assert doctor.returncode == 1
    assert "unmute it" in doctor.stdout
    assert "accepts us" in doctor.stdout


async def test_an_overflow_is_counted_and_a_hung_capture_is_replaced(stage, pulse):
    client = stage.client
    pulse.plug_in()
    stage.configure({"lamp": {"rig": "support.rigs:Loudspeaker"}}, microphone={"device": "pulse"})
    service = await stage.start(pulse.env)
    await in_state(client, "ok")
    family = psutil.Process(service.child.pid).children()
    (capture,) = (child for child in family if "hushrelay._microphone.capture" in child.cmdline())

    service.child.send_signal(signal.SIGSTOP)  # until the pipe and the capture's own queue are full
    await asyncio.sleep(2.9)
    service.child.send_signal(signal.SIGCONT)
    await client.until(lambda: client.document("health")["microphone"]["overflows"])
    await in_state(client, "ok")

    capture.suspend()
    await in_state(client, "unavailable")
    await in_state(client, "ok")
    assert not capture.is_running()
