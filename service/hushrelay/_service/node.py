"""One node, from its config to its last coil being off."""

import asyncio
import contextlib
import gc
import json
import logging
from collections.abc import AsyncIterator, Callable
from typing import Any

from hushrelay._config.schema import Config, MqttConfig
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.model.relay import Profile
from hushrelay._relay.relay import Relay
from hushrelay._rigs.catalogue import open_rig, request_for
from hushrelay._rigs.kinds import BUILT_IN
from hushrelay._rigs.linux.kernel import claim
from hushrelay._service import systemd
from hushrelay._service.microphone.microphone import Microphone
from hushrelay._service.mqtt.gateway import Gateway
from hushrelay._service.storage.store import Store
from hushrelay._service.switching.dispatcher import Dispatcher
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.warm_up import compiling_until, warm_up

_log = logging.getLogger(__name__)
_COMPILING_US = 900_000_000
_FAREWELL_S = 2.0
_LAST_RECORDING_S = 1.0


def _open_rig(config: Config, name: str, profile: Profile, stack: contextlib.AsyncExitStack) -> Rig:
    settings = config.relays[name]
    if settings.rig not in BUILT_IN:  # the built-in ones know their hardware, and claim it themselves
        stack.enter_context(claim(f"{settings.rig} for {name!r} {json.dumps(settings.options, default=str)}"))
    rig = open_rig(settings.rig, request_for(name, profile, settings.options))
    stack.callback(rig.close)
    return rig


def _status_without_microphone(relays: list[ServedRelay]) -> dict[str, Any]:
    deaf = {relay.config.learner for relay in relays if type(relay.parts.rig).listen is Rig.listen}
    if stalled := " or ".join(sorted(deaf - {"auto", "standard"})):
        return {"state": "none", "problem": f"no microphone is configured, so nothing is learned by {stalled}"}
    simulated = all(relay.config.kind.simulated for relay in relays)
    return {"state": "simulated" if simulated else "none", "problem": None}


@contextlib.asynccontextmanager
async def _connected(gateway: Gateway) -> AsyncIterator[None]:
    link = asyncio.create_task(gateway.run())
    try:
        yield
        gateway.close()
        await asyncio.wait([link], timeout=_FAREWELL_S)
    finally:
        link.cancel()


async def run_node(
    config: Config,
    stop: asyncio.Event,
    on_ready: Callable[[Dispatcher], None] | None = None,
    reloads: asyncio.Queue[MqttConfig | None] | None = None,
) -> None:
    """Serve until `stop` is set. However this ends, every rig is closed, which switches its coil off."""
    relays: list[ServedRelay] = []
    microphone = Microphone(config.microphone, lambda: gateway.health()) if config.microphone else None
    gateway = Gateway(config, microphone.status if microphone else lambda: _status_without_microphone(relays))

    profiles = {name: relay.read_profile() for name, relay in config.relays.items()}

    def prepare_relays(rigs: dict[str, Rig], stack: contextlib.AsyncExitStack) -> None:
        rigs |= {name: _open_rig(config, name, profiles[name], stack) for name in config.relays if name not in rigs}
        for name, settings in config.relays.items():
            rig, profile = rigs[name], profiles[name]
            parts = Relay(rig, profile, settings.learner, microphone if rig.drive.real_time else None)
            relays.append(ServedRelay(name, settings, parts))
        warm_up([relay.config.learner for relay in relays])

    async def tell_when_ready() -> None:
        await gateway.has_tried.wait()  # so that a command works from this line on, if the broker is there
        _log.info("node %r is ready, with %s", config.node, ", ".join(map(repr, config.relays)))

    async def reload_when_asked() -> None:
        while reloads:
            await gateway.reload(await reloads.get())

    async with contextlib.AsyncExitStack() as stack:
        store = stack.enter_context(contextlib.closing(Store(config.state_dir)))
        systemd.notify("STATUS=compiling", f"EXTEND_TIMEOUT_USEC={_COMPILING_US}")
        with compiling_until(stop.is_set):
            # An outside rig may need the main thread. All else may compile, during which the link must be served.
            outside = [name for name, relay in config.relays.items() if relay.rig not in BUILT_IN]
            rigs = {name: _open_rig(config, name, profiles[name], stack) for name in outside}
            await stack.enter_async_context(_connected(gateway))
            await asyncio.to_thread(prepare_relays, rigs, stack)
        if stop.is_set():
            return
        dispatcher = Dispatcher(config, relays, store, gateway)
        gc.freeze()  # later collections then pause for a moment, rather than for a walk through all of numba
        await dispatcher.start()

        async def stop_when_asked() -> None:
            await stop.wait()
            systemd.notify("STOPPING=1")
            dispatcher.stop()

        async with asyncio.TaskGroup() as group:
            helpers = [gateway.serve(dispatcher), stop_when_asked(), reload_when_asked(), tell_when_ready()]
            helpers += [systemd.feed_watchdog(lambda: dispatcher.alive_s), *([microphone.run()] if microphone else [])]
            tasks = [group.create_task(job) for job in helpers]
            systemd.notify("READY=1", "STATUS=ready")
            if on_ready:
                on_ready(dispatcher)
            await dispatcher.run()
            await gateway.recorder.finish(_LAST_RECORDING_S)
            for task in tasks:
                task.cancel()
