"""SIGKILL at random moments, of the service and of its broker."""

import asyncio
import json
import random
import time
from pathlib import Path

from hushrelay._measure.harness.stage import Stage
from hushrelay._measure.soak.verdict import Verdict

_SAVE_INTERVAL_S = 0.5
_DURING_START_EVERY = 5


def _operations_learned(path: Path) -> int:
    """As the stored learner counts them."""
    return json.loads(path.read_text())["learned"]["learners"]["auto"]["operations"] if path.exists() else 0


async def kills(stage: Stage, count: int) -> Verdict:
    """The service is killed while it learns and saves as fast as it can."""
    chance, client, path = random.Random(count), stage.client, stage.folder / "state" / "lamp.json"
    stage.configure({"lamp": {"min_interval_s": 0.0}}, save_interval_s=_SAVE_INTERVAL_S)
    numbers: list[int] = []
    unloadable, most_lost_s, starting_s = 0, 0.0, 0.0
    for kill in range(count + 1):
        learned_before, launched_s = _operations_learned(path), time.monotonic()
        if kill % _DURING_START_EVERY == 1 and kill < count:
            with stage.launch():
                await asyncio.sleep(chance.uniform(0.5, 1.0) * starting_s)
            continue
        with await stage.start():
            starting_s = time.monotonic() - launched_s
            unloadable += bool(client.document("health")["faults"])
            await client.publish("lamp/command", {"action": "train", "cycles": 1000})
            await client.until(lambda: client.last("lamp/telemetry"))
            await asyncio.sleep(chance.uniform(0.0, 3.0 * _SAVE_INTERVAL_S))
            killed_s = time.monotonic()
        await client.until(lambda: client.last("status") == b"offline")
        numbers += [report["operation"] for report in client.documents("lamp/telemetry")]
        lost = list(client.received["lamp/telemetry"])[max(_operations_learned(path) - learned_before, 0) :]
        most_lost_s = max(most_lost_s, killed_s - lost[0].time_s if lost else 0.0)
    return Verdict(
        {
            "kills": count,
            "operations": len(numbers),
            "unloadable_states": unloadable,
            "most_learning_lost_s": most_lost_s,
            "save_interval_s": _SAVE_INTERVAL_S,
        },
        {
            "state always loads": unloadable == 0,
            "operation numbers rise": bool(numbers) and numbers == sorted(set(numbers)),
        },
        {"no more than a save interval is lost": most_lost_s <= _SAVE_INTERVAL_S},
    )


async def restarts(stage: Stage, count: int) -> Verdict:
    """The broker is killed and started again, with all its retained messages gone."""
    chance, client = random.Random(count), stage.client
    stage.configure({"lamp": {}, "pump": {"power_on": "on"}})
    await stage.start()
    await client.until(lambda: client.last("pump/state") == b"ON")
    state, moved, slowest_s = "OFF", 0, 0.0
    for commands in range(count):
        stage.broker.kill()
        await client.until(lambda: not client.connected)
        await asyncio.sleep(chance.uniform(0.0, 0.5))
        client.forget()
        stage.broker.start()
        started_s = time.monotonic()
        await client.until(
            lambda: all(map(client.last, ("status", "lamp/state", "pump/state", "lamp/info", "pump/info")))
        )
        slowest_s = max(slowest_s, time.monotonic() - started_s)
        found = [
            (client.last(f"{name}/state"), client.document(f"{name}/info")["operations"]) for name in ("lamp", "pump")
        ]
        moved += found != [(state.encode(), commands), (b"ON", 1)]
        state = "ON" if state == "OFF" else "OFF"
        await client.switch("lamp", state)  # times out if the command does not work
    return Verdict(
        {"restarts": count, "commands_obeyed": count, "relays_moved": moved, "slowest_return_s": slowest_s},
        {"no relay moves": moved == 0},
    )
