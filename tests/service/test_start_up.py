import asyncio
import logging
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numba
import pytest

from hushrelay._relay.relay import Relay
from hushrelay._service import node
from hushrelay._service.mqtt import inbox
from hushrelay._service.process import stop_event
from hushrelay._service.warm_up import compiling_until
from support.links import eventually, node_config, running


@pytest.fixture
async def stop():
    numbers = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP)
    handlers = {number: signal.getsignal(number) for number in numbers}
    yield stop_event()
    for number, handler in handlers.items():
        asyncio.get_running_loop().remove_signal_handler(number)
        signal.signal(number, handler)


@pytest.mark.parametrize("threaded", [False, True])
async def test_a_signal_cuts_a_compile_short_and_later_ones_work(stop, threaded):
    double = numba.njit(lambda value: 2 * value)
    with compiling_until(stop.is_set):
        signal.raise_signal(signal.SIGTERM)
        await asyncio.to_thread(double, 1) if threaded else double(1)
    assert double.signatures == []
    await stop.wait()
    assert double(2) == 4


@pytest.mark.parametrize(("rig", "closes"), [("simulated", True), ("support.rigs:Journalled", False)])
async def test_a_command_waits_while_the_node_compiles_but_no_real_load_gets_an_old_on(
    stage, monkeypatch, caplog, rig, closes
):
    caplog.set_level(logging.INFO, "hushrelay")
    client, compiled = stage.client, threading.Event()
    monkeypatch.setattr(node, "Relay", lambda *parts: compiled.wait() and Relay(*parts))
    monkeypatch.setattr(inbox, "LONGEST_DELAY_S", 0.0)
    relay = {"rig": rig, "options": {} if closes else {"folder": stage.folder}}
    config = node_config(stage.folder, stage.port, {"lamp": relay, "fan": relay})

    async def command():
        try:
            await eventually(lambda: "connected to the broker" in caplog.text)
            for name, state in (("lamp", "ON"), ("fan", "ON"), ("fan", "OFF"), ("fan", "maybe")):
                await client.publish(f"{name}/set", state)
            await client.until(lambda: client.last("error"))
            assert ("waits until the node is ready" in caplog.text, client.last("status")) == (True, None)
        finally:
            compiled.set()

    commanding = asyncio.create_task(command())
    async with running(config) as dispatcher:
        await commanding
        await client.until(lambda: client.last("lamp/state") == b"ON" or "not ready" in str(client.last("error")))
        await client.switch("fan", "OFF")
        assert [each.operations for each in dispatcher.relays.values()] == [closes, 0]


def holds_raw_memory(status):
    return [bool(int(mask, 16) >> 17 & 1) for mask in re.findall(r"Cap(?:Eff|Prm):\s*(\w+)", status)]


@pytest.mark.skipif(not all(holds_raw_memory(Path("/proc/self/status").read_text())), reason="needs CAP_SYS_RAWIO")
@pytest.mark.parametrize(("rig", "kept"), [("spidev", False), ("pi4", True)])
def test_only_a_config_with_the_pi4_rig_keeps_raw_memory_access(tmp_path, rig, kept):
    (tmp_path / "node.toml").write_text(f'node = "n"\nrelays.a.rig = "simulated"\nrelays.b.rig = "{rig}"')
    program = (  # in the node's place, so that no rig is opened
        "import sys, types\n"
        "async def report(*_, **__): print(open('/proc/self/status').read())\n"
        "sys.modules['hushrelay._service.node'] = types.SimpleNamespace(run_node=report)\n"
        "from hushrelay._cli.main import main; main(['run', '--config', 'node.toml'])"
    )
    status = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert holds_raw_memory(status) == [kept, kept]
