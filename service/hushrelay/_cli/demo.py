"""`hushrelay demo`."""

import argparse
import asyncio
import contextlib
import logging
import sys
import tempfile
import textwrap
from typing import Any

from hushrelay._cli.options import whole
from hushrelay._config.schema import Config
from hushrelay._dashboard.server import serve_dashboard
from hushrelay._rigs.simulated.factory import data_sheet_of
from hushrelay._service.embedded_broker import embedded_broker
from hushrelay._service.node import run_node
from hushrelay._service.process import free_port, logging_to, stop_event
from hushrelay._service.switching.dispatcher import Dispatcher
from hushrelay._service.switching.switchboard import RefusedError

_log = logging.getLogger(__name__)


def _iron(population: str) -> dict[str, Any]:
    """A relay of which `auto` knows only the data sheet."""
    sheet = data_sheet_of(population)
    assert sheet is not None
    table = dict(zip(("voltage_v", "resistance_ohm", "operate_s", "release_s"), sheet, strict=True))
    return {"learner": "auto", "min_interval_s": 1.0, "data_sheet": table, "options": {"population": population}}


_RELAYS: dict[str, dict[str, Any]] = {
    "lamp": _iron("power-5v")
    | {
        "load": "led",
        "description": "A 5 V power relay with hum, friction and an LED driver on its contacts. It learns to land"
        " softly, and to close as the mains passes through zero. Its contacts stick now and then.",
    },
    "pump": {
        "learner": "paper",
        "min_interval_s": 1.0,
        "description": "For comparison, the published method, which searches by ear. It is meant to stay loud for"
        " much longer than the others.",
    },
    "fan": _iron("slim-24v")
    | {
        "description": "A slim 24 V relay, known only by its data sheet. It starts when the dashboard is first opened,"
        " with three plain clicks each way, and then goes quiet.",
    },
}
_CYCLES = {"lamp": 30, "pump": 200, "fan": 30}
_HINTS_EVERY_S = 15
_KEPT_FOR_THE_PAGE = "fan"  # so that whoever opens the page late still sees a relay go quiet


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mqtt-port", type=whole(1, 65535), metavar="N", help="default: 1883, or any free port")
    parser.add_argument("--http-port", type=whole(1, 65535), metavar="N", help="default: 8080, or any free port")


def _train(dispatcher: Dispatcher, name: str) -> None:
    with contextlib.suppress(RefusedError):  # the user's own command came first
        dispatcher.act(dispatcher.relays[name], "train", _CYCLES[name])


async def _guide(dispatcher: Dispatcher, viewed: asyncio.Event, hints: str) -> None:
    """Start the training, and repeat the hints for as long as its lines push them off the screen."""
    shows = (
        textwrap.fill(relay["description"], initial_indent=f"  {name:6}", subsequent_indent=" " * 8, width=80)
        for name, relay in _RELAYS.items()
    )
    _log.info(
        "\nThe relays are simulated.\n%s\nEach line is one click, in dB against a plain one.%s", "\n".join(shows), hints
    )
    for name in _RELAYS.keys() - {_KEPT_FOR_THE_PAGE}:
        _train(dispatcher, name)
    page_relay_waiting = True
    while True:
        for _ in range(_HINTS_EVERY_S):
            await asyncio.sleep(1.0)
            if page_relay_waiting and viewed.is_set():
                page_relay_waiting = False
                _train(dispatcher, _KEPT_FOR_THE_PAGE)
        if any(relay.training_cycles_left for relay in dispatcher.relays.values()):
            _log.info("%s", hints)


async def _serve(config: Config) -> None:
    stop, viewed = stop_event(), asyncio.Event()
    guides: list[asyncio.Task[None]] = []
    async with embedded_broker(config.mqtt.port), serve_dashboard(config, viewed.set) as address:
        hints = (
            f"\n  Dashboard:  {address}\n"
            f"  Switch one: mosquitto_pub -h 127.0.0.1 -p {config.mqtt.port} -t hushrelay/demo/lamp/set -m TOGGLE\n"
            "  Stop:       Ctrl-C\n"
        )
        await run_node(config, stop, lambda ready: guides.append(asyncio.create_task(_guide(ready, viewed, hints))))


def run(arguments: argparse.Namespace) -> int:
    with tempfile.TemporaryDirectory(prefix="hushrelay-demo-") as state_dir, logging_to(sys.stdout):
        settings = {
            "node": "demo",
            "state_dir": state_dir,
            "mqtt": {"port": arguments.mqtt_port or free_port(1883), "replay_window_s": 0.0},
            "dashboard": {"port": arguments.http_port or free_port(8080)},
            "relays": {name: {"rig": "simulated", **relay} for name, relay in _RELAYS.items()},
        }
        asyncio.run(_serve(Config.model_validate(settings)))
    return 0
