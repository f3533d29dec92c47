"""`hushrelay dashboard`."""

import argparse
import asyncio
import logging
import sys

from hushrelay._cli.options import add_config
from hushrelay._config.load import load_viewer_config
from hushrelay._dashboard.server import serve_dashboard
from hushrelay._service.process import logging_to, stop_event


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(arguments: argparse.Namespace) -> int:
    config = load_viewer_config(arguments.config)

    async def serve() -> None:
        stop = stop_event(lambda: None)  # each new link reads its secrets afresh, so a hang-up has nothing to do
        async with serve_dashboard(config) as address:
            logging.getLogger(__name__).info("the dashboard is at %s", address)
            await stop.wait()

    with logging_to(sys.stderr):
        asyncio.run(serve())
    return 0
