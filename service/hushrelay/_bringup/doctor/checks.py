"""Checks of what any node needs: its state folder, timing, the microphone and the broker."""

import asyncio
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal, NamedTuple

import psutil

from hushrelay._config.schema import Config, MicrophoneConfig, MqttConfig, RealTimeConfig
from hushrelay._errors import UserError
from hushrelay._rigs.clock import spin_empty
from hushrelay._service.microphone.microphone import running_microphone
from hushrelay._service.mqtt import home_assistant
from hushrelay._service.mqtt.client import LinkError, Message
from hushrelay._service.mqtt.connection import Connection
from hushrelay._service.mqtt.topics import ACL_REMEDY, PROBED_RELAY, RelayTopic
from hushrelay._service.threads.realtime import RealTimeStatus, enter_real_time

Level = Literal["ok", "warn", "FAIL"]
_BURSTS, _BURST_S, _TICK_S = 40, 0.025, 1e-5
_MOST_MISSED_SHARE = 0.03
_GOVERNOR = 'put CPU_DEFAULT_GOVERNOR="performance" in /etc/default/cpu_governor, and reboot'
_SYS = Path("/sys")
MICROPHONE_REMEDIES = {
    "unavailable": "plug it in, stop whatever uses it, put this user in the audio group, and check microphone.device",
    "clipping": "lower its capture level in alsamixer",
    "silent": "unmute it in alsamixer",
    "overflow": "set a lower microphone.rate_hz, or use another USB port",
}
_ECHO_S = 2.0


class Finding(NamedTuple):
    level: Level
    subject: str
    text: str
    remedy: str = ""


def verdict(good: bool, subject: str, texts: tuple[str, str], remedy: str, otherwise: Level = "FAIL") -> Finding:
    return Finding("ok", subject, texts[0]) if good else Finding(otherwise, subject, texts[1], remedy)


def check_state(folder: Path) -> Finding:
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110 - never raises
    usable = existing.is_dir() and os.access(existing, os.W_OK) and psutil.disk_usage(str(existing)).free > 1e6
    texts = (f"{folder} can be written", f"{folder} cannot be written")
    return verdict(usable, "state", texts, "give it to this user, make room on its disk, or change state_dir")


def check_governor(cpu: int) -> Iterator[Finding]:
    """Raspberry Pi OS sets its own at each boot, whatever the kernel's command line says."""
    path = _SYS / f"devices/system/cpu/cpu{cpu}/cpufreq/scaling_governor"
    if path.exists():  # without it the clock is fixed
        governor = path.read_text().strip()
        text = f"CPU {cpu} has the {governor} governor"
        yield verdict(governor == "performance", "timing", (text, f"{text}, so it idles slowly"), _GOVERNOR, "warn")


def check_timing(settings: RealTimeConfig, *, needed: bool) -> Iterator[Finding]:
    def spin() -> tuple[RealTimeStatus, float]:
        spin_empty(_TICK_S, _TICK_S)
        status = enter_real_time(settings.cpu, settings.priority)
        bursts = []
        for _ in range(_BURSTS):
            time.sleep(_BURST_S)  # the kernel throttles a real-time thread that never rests
            bursts.append(spin_empty(_BURST_S, _TICK_S))
        missed, due = map(sum, zip(*bursts, strict=True))
        return status, missed / due

    with ThreadPoolExecutor(1) as thread:
        status, missed_share = thread.submit(spin).result()
    for problem in status.problems:
        yield Finding("FAIL" if needed else "warn", "privileges", *problem.split(": ", 1))
    if not status.problems:
        yield Finding("ok", "privileges", "SCHED_FIFO and locked memory are allowed")
    isolate = "add the words of deploy/cmdline.txt to the kernel's command line, and reboot"
    texts = (f"CPU {status.cpu} is isolated", f"CPU {status.cpu} is shared with other programs")
    yield verdict(status.isolated, "timing", texts, isolate, "warn")
    yield from check_governor(status.cpu or 0)
    text = f"an empty 100 kHz loop misses {missed_share:.2%} of its ticks"
    remedy = "isolate a core, select the performance governor, and keep the board cool"
    yield verdict(missed_share <= _MOST_MISSED_SHARE, "timing", (text, text), remedy, "warn")


def check_microphone(settings: MicrophoneConfig | None, *, needed: bool) -> Finding:
    with running_microphone(settings or MicrophoneConfig(device=" ")) as microphone:
        status, peak = microphone.status(), microphone.peak
    if settings is None:
        inputs = status["problem"].removeprefix("microphone ' ' is missing or busy; ")
        text = f"none is configured; {inputs}"
        remedy = "name one as microphone.device; without it, only `auto` learns, and loudness is not measured"
        return Finding("warn", "microphone", text, remedy) if needed else Finding("ok", "microphone", "none is needed")
    if status["problem"]:
        return Finding("FAIL", "microphone", status["problem"], MICROPHONE_REMEDIES[status["state"]])
    return Finding("ok", "microphone", f"{status['device']!r} at {status['rate_hz']} Hz, peaking at {peak:.1%}")


def check_broker(settings: MqttConfig, *, needed: bool) -> Finding:
    address = f"{settings.host}:{settings.port}"
    try:
        problem = asyncio.run(Connection(settings, f"hushrelay-doctor-{os.getpid()}").try_once())
    except UserError as error:
        problem = str(error)
    remedy = "start the broker, and check host, port, login and certificates in [mqtt]"
    texts = (f"{address} accepts us", f"{address}: {problem}")
    return verdict(problem is None, "broker", texts, remedy, "FAIL" if needed else "warn")


def check_access(config: Config) -> list[Finding]:
    """A broker may accept a login, and then pass nothing on."""
    problems = [Finding("warn", "broker", problem, ACL_REMEDY) for problem in asyncio.run(access_problems(config))]
    return problems or [Finding("ok", "broker", "the node's messages get through")]


async def access_problems(config: Config) -> list[str]:
    """Publishes only what nodes and Home Assistant ignore, under a client id of its own. Raises UserError."""
    probes = {"its commands": Message(RelayTopic.SET.of(config.node, PROBED_RELAY), b"")}
    if config.home_assistant.enabled:
        probes["its discovery"] = home_assistant.empty_discovery(config)
    heard: asyncio.Queue[Message] = asyncio.Queue()
    login = f"the login {config.mqtt.username!r}" if config.mqtt.username else "a client without a login"
    connection, problems = Connection(config.mqtt, "hushrelay-probe"), []
    try:  # two links, since not every broker sends a client its own messages
        async with connection.session(heard.put_nowait).opened() as reader, connection.session().opened() as writer:
            for purpose, probe in probes.items():
                await reader.subscribe([probe.topic])
                refusal = await writer.publish(probe)
                try:
                    async with asyncio.timeout(0.0 if refusal else _ECHO_S):
                        while await heard.get() != probe:
                            pass
                except TimeoutError:
                    topic = probe.topic.replace(f"/{PROBED_RELAY}/", "/+/")
                    problems.append(
                        f"node {config.node!r} may not be heard: for {purpose}, {login} must read and write {topic}, "
                        f"but the broker passes nothing on ({refusal or 'without a reason'})"
                    )
            if config.home_assistant.enabled and (refusal := writer.obstacle(home_assistant.announcement(config))):
                problems.append(f"the broker cannot take the discovery of node {config.node!r}: {refusal}")
    except LinkError as error:
        problems.append(f"the broker did not stay for a test of its ACL: {error}")
    return problems
