import asyncio
import os
import sys

import pytest

pytestmark = pytest.mark.realtime


async def test_missing_real_time_privileges_are_named_and_the_relay_still_switches(stage):
    stage.configure({"lamp": {"options": {"paced": True}}})
    dropped = ["setpriv", "--bounding-set=-sys_nice,-ipc_lock"] if os.geteuid() == 0 else []
    command = ["prlimit", "--rtprio=0", "--memlock=0", *dropped, sys.executable, "-m", "hushrelay", "run"]
    service = await asyncio.create_subprocess_exec(*command, "--config", "hushrelay.toml", cwd=stage.folder)
    try:
        await stage.client.until_online()
        await stage.client.switch("lamp", "ON")
        status = stage.client.document("health")["realtime"]
        assert (status["fifo"], status["memory_locked"]) == (False, False)
        assert "LimitRTPRIO" in status["problems"][0]
        assert "LimitMEMLOCK" in status["problems"][1]
    finally:
        service.kill()
        await service.wait()


async def test_relays_that_share_a_room_take_turns_and_an_overlap_teaches_no_sound(stage):
    client, names = stage.client, ("a", "b", "c")
    stage.configure({name: {"options": {"paced": True}} for name in names})
    await stage.start()
    for state in ("ON", "OFF"):
        await asyncio.gather(*(client.switch(name, state) for name in names))
        await asyncio.sleep(0.3)
    await client.until(lambda: all(client.counts[f"{name}/telemetry"] == 2 for name in names))
    makings, breakings = zip(*(client.documents(f"{name}/telemetry") for name in names), strict=True)
    assert all(report["j"] for report in makings)
    assert any(report["sound_problem"] == "another operation fell in the window" for report in breakings)


async def test_a_held_coil_is_watched_for_heat_and_for_a_break(stage):
    client = stage.client
    options = {"folder": stage.folder, "paced": True}
    stage.configure({"lamp": {"rig": "support.rigs:Journalled", "options": options, "min_interval_s": 0.0}})
    await stage.start()
    await client.train("lamp", 2)
    await client.switch("lamp", "ON")
    (stage.folder / "lamp.warm").touch()
    await client.until(lambda: client.document("lamp/info")["coil_temperature_c"] == pytest.approx(45.4, abs=1.5))
    assert client.last("lamp/state") == b"ON"
    (stage.folder / "lamp.cut").touch()
    await client.until(lambda: client.document("health")["faults"])
    assert (client.document("health")["faults"][0]["fault"], client.last("lamp/state")) == ("open_coil", b"OFF")
