"""`hushrelay run`."""

import argparse
import asyncio
import logging
import signal
import sys

from hushrelay._cli.options import add_config
from hushrelay._config.load import load_config
from hushrelay._config.mqtt import MqttConfig
from hushrelay._errors import UserError
from hushrelay._rigs.kinds import BUILT_IN
from hushrelay._service.process import logging_to, stop_event
from hushrelay._service.progress import progress
from hushrelay._service.systemd import drop_raw_memory

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(arguments: argparse.Namespace) -> int:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to read again
    config = load_config(arguments.config)
    # An outside rig keeps whatever its owner has granted it.
    if all(relay.rig in BUILT_IN and not relay.kind.maps_registers(relay.options) for relay in config.relays.values()):
        drop_raw_memory()

    reloads: asyncio.Queue[MqttConfig | None] = asyncio.Queue()

    def reload() -> None:
        try:
            reloads.put_nowait(load_config(arguments.config).mqtt)
            _log.info("reading [mqtt] again, with its secrets and certificates; other settings need a restart")
        except UserError as error:
            _log.warning("keeping the old settings, and reading only secrets and certificates again: %s", error)
            reloads.put_nowait(None)

    async def serve() -> None:
        stop = stop_event(reload)
        with progress("Starting"):
            from hushrelay._service.node import run_node  # slow to import, so a bad config is refused first

        await run_node(config, stop, reloads=reloads)

    with logging_to(sys.stderr):
        asyncio.run(serve())
    return 0
