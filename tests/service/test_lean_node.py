"""A node on the HAT needs neither scipy nor matplotlib."""

import json
import statistics

from support import hat_node
from support.commands import CHECKOUT
from support.links import served

FAN = {"rig": "hat", "profile": CHECKOUT / "config" / "cube-12v.toml", "min_interval_s": 0.0}
FORMAT_1 = (CHECKOUT / "tests" / "data" / "state-format-1.json").read_bytes()
LAMP = {"options": {"seed": 1}}  # the unit from which that state was learned


async def test_without_them_a_node_learns_and_saves_and_leaves_a_format_1_state_for_later(stage):
    client, state = stage.client, stage.folder / "state"
    state.mkdir()
    (state / "lamp.json").write_bytes(FORMAT_1)
    stage.configure({"fan": FAN, "lamp": LAMP})
    service = await stage.start(hat_node.environment(stage.folder, ["cube-12v"], missing=("scipy", "matplotlib")))
    await client.train("fan", 14)
    await client.switch("lamp", "ON")
    assert statistics.median(report["j_norm"] for report in client.documents("fan/telemetry")[16::2]) < 0.1
    assert [fault["reason"] for fault in client.document("health")["faults"]] == [
        f"reading {state / 'lamp.json'} needs scipy: install that, and restart; "
        "it is left as it is, and nothing is saved for this relay"
    ]
    assert (service.stop(), "Traceback" in service.output) == (0, False)
    assert json.loads((state / "fan.json").read_text())["learned"]["learners"]["auto"]["belief"]
    assert [path.read_bytes() for path in state.glob("lamp.json*")] == [FORMAT_1]

    stage.configure({"lamp": LAMP})
    await client.until(lambda: client.last("status") == b"offline")
    async with served(stage):
        await client.publish("lamp/set", "ON")
        await client.until(lambda: client.last("lamp/telemetry"))
        assert (client.document("lamp/telemetry")["method"], client.document("health")["faults"]) == ("position", [])
        assert client.last("lamp/state") == b"ON"
