import asyncio
import os
import sys
import zlib

import pytest

from support import virtual_node
from support.relays import simulated


async def test_missing_privileges_are_named_and_a_held_coil_is_watched_for_heat_and_for_a_break(stage):
    client = stage.client
    own_ohm = simulated(zlib.crc32(b"lamp"))._unit.model.resistance_ohm  # as a meter would show it
    lamp = {"rig": "support.unpaced:Unpaced", "options": {"folder": stage.folder}, "resistance_20c_ohm": own_ohm}
    stage.configure({"lamp": lamp})
    dropped = ["setpriv", "--bounding-set=-sys_nice,-ipc_lock"] if os.geteuid() == 0 else []
    command = ["prlimit", "--rtprio=0", "--memlock=0", *dropped, sys.executable, "-m", "hushrelay", "run"]
    service = await asyncio.create_subprocess_exec(*command, "--config", "hushrelay.toml", cwd=stage.folder)
    try:
        await client.until_online()
        status = client.document("health")["realtime"]
        assert (status["fifo"], status["memory_locked"]) == (False, False)
        assert "LimitRTPRIO" in status["problems"][0]
        assert "LimitMEMLOCK" in status["problems"][1]

        await client.switch("lamp", "ON")
        await client.until(lambda: client.document("lamp/info")["coil_temperature_c"] is not None)
        (stage.folder / "lamp.warm").touch()
        await client.until(lambda: client.document("lamp/info")["coil_temperature_c"] == pytest.approx(45.4, abs=1.5))
        assert client.last("lamp/state") == b"ON"
        (stage.folder / "lamp.cut").touch()
        await client.until(lambda: client.document("health")["faults"])
        assert (client.document("health")["faults"][0]["fault"], client.last("lamp/state")) == ("open_coil", b"None")
    finally:
        service.kill()
        await service.wait()


def test_relays_that_share_a_room_take_turns_to_close_and_an_overlap_teaches_no_sound():
    node = virtual_node.VirtualNode({name: {"min_interval_s": 0.0} for name in "abc"})
    try:
        for on in (True, False):
            for name in "abc":
                node.switch(name, on)
            node.wait(5.0)
    finally:
        node.close()
    heard = [(each.hearing.j, each.hearing.problem) for each in node.outcomes]
    assert heard == [(1.0, None)] * 3 + [(None, "another operation fell in the window")] * 3
