"""A disk that takes no more, damaged state files, and a second instance."""

import asyncio
import random
import resource

from hushrelay._measure.harness.client import STARTING_S
from hushrelay._measure.harness.stage import Stage
from hushrelay._measure.soak.verdict import Verdict


def _damage(whole: bytes, round_: int) -> bytes:
    chance = random.Random(round_)
    kinds = (
        whole[: chance.randrange(len(whole))],
        whole.replace(b'"records":', b'"records":[],"x":'),
        b"",
        bytes(len(whole)),
        chance.randbytes(len(whole)),
        b"[" * 100_000,
    )
    return kinds[round_ % len(kinds)]


async def disks(stage: Stage, damaged_files: int) -> Verdict:
    client, path = stage.client, stage.folder / "state" / "lamp.json"

    def complains() -> bool:
        return any(fault["fault"] == "storage" for fault in client.document("health")["faults"])

    stage.configure({"lamp": {}}, save_interval_s=0.1)
    service = await stage.start()
    await client.train("lamp", 5)
    second = stage.launch()
    second_refused = await asyncio.to_thread(second.child.wait, STARTING_S) == 2 and "already running" in second.output

    # A limit on file size makes writes fail part-way, as a full disk does, and needs no privilege.
    limits = resource.prlimit(service.child.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(service.child.pid, resource.RLIMIT_FSIZE, (1000, limits[1]))
    await client.switch("lamp", "ON")
    await client.until(complains)
    whole = path.read_bytes()
    await client.switch("lamp", "OFF")
    await asyncio.sleep(0.3)
    kept_when_full = len(whole) > 1000 and path.read_bytes() == whole
    resource.prlimit(service.child.pid, resource.RLIMIT_FSIZE, limits)
    await client.until(lambda: not complains())
    service.stop()

    handled = 0
    for round_ in range(damaged_files):
        path.write_bytes(damaged := _damage(whole, round_))
        with await stage.start():
            await client.switch("lamp", "ON")
            kept = path.with_name(f"lamp.json.damaged-{round_ + 1}")
            handled += complains() and kept.exists() and kept.read_bytes() == damaged
    return Verdict(
        {"damaged_files": damaged_files, "reported_and_kept": handled},
        {
            "a second instance is refused": second_refused,
            "a full disk leaves the file whole": kept_when_full,
            "damaged files are reported and kept": handled == damaged_files,
        },
    )
