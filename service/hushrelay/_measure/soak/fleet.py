"""A dashboard that starts late, on a broker with Mosquitto's default limits and a busy crowd of nodes."""

import asyncio
import contextlib
import math
import time

import aiohttp
import numpy as np

from hushrelay._measure.harness.stage import Stage
from hushrelay._measure.soak.crowd import RELAYS, Crowd
from hushrelay._measure.soak.verdict import Verdict
from hushrelay._service.process import free_port

_WHOLE_S = 10.0
_FLAGGED_S = 15.0
_USABLE_S = 1.0
_PATIENCE_S = 300.0


async def fleet(stage: Stage, nodes: int) -> Verdict:
    port = free_port()
    stage.configure({"lamp": {}}, dashboard={"port": port})
    await stage.start()
    await stage.client.train("lamp", 6)
    crowd = Crowd(stage, nodes)
    await crowd.appear()
    living = asyncio.create_task(crowd.live())
    dashboard, start_s = stage.launch("dashboard"), time.monotonic()
    delays_s: list[float] = []
    serving_s = whole_s = whole_cpu_s = flagged_s = math.inf
    shown, faults, silent = 0, set(), set()
    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session:
        while math.inf in (whole_s, flagged_s) and time.monotonic() < start_s + _PATIENCE_S:
            await asyncio.sleep(0.25)  # as two open pages would
            asked_s, query = time.monotonic(), {"page": len(delays_s) % max(nodes // 2, 1), "problems": 1}
            with contextlib.suppress(aiohttp.ClientConnectorError):  # it is still starting
                view = await (await session.get("/api/view", params=query)).json()
                serving_s = min(serving_s, asked_s)  # before this, nobody was there to miss the dead node
                delays_s.append(time.monotonic() - asked_s)
                shown, faults = view["relay_count"], {(node, relay) for node, relay, _ in view["problems"] if relay}
                silent.update(view["silent"])
            if whole_s == math.inf and shown == nodes * RELAYS + 1 and faults == crowd.faulty:
                whole_s, whole_cpu_s = time.monotonic() - start_s, dashboard.cpu_s()
            if crowd.dead in silent:
                flagged_s = min(flagged_s, time.monotonic() - serving_s)
        order = {"node": "bench", "relay": "lamp", "topic": "set", "payload": {"state": "ON"}}
        asked_s = time.monotonic()
        await session.post("/api/command", json=order)
        await stage.client.until(lambda: stage.client.last("lamp/state") == b"ON")
        command_s = time.monotonic() - asked_s
    living.cancel()
    view_s = float(np.percentile(delays_s or [np.nan], 99))
    return Verdict(
        {
            "relays_shown": shown,
            "faults_shown": len(faults),
            "all_shown_after_s": whole_s,
            "cpu_until_then_s": whole_cpu_s,
            "dead_node_flagged_after_s": flagged_s,
            "page_p99_ms": 1e3 * view_s,
            "command_ms": 1e3 * command_s,
            "memory_mb": dashboard.memory_mb(),
        },
        {"every relay and fault is shown": whole_s < math.inf, "the dead node is flagged": flagged_s < math.inf},
        {
            "every relay and fault is shown within 10 s of the start": whole_s <= _WHOLE_S,
            "the dead node, and no other, is flagged within 15 s": flagged_s <= _FLAGGED_S and silent == {crowd.dead},
            "it answers promptly": view_s <= _USABLE_S >= command_s,
        },
    )
