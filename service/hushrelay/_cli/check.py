"""`hushrelay check`."""

import argparse
import json

from hushrelay._cli.options import add_config
from hushrelay._config.load import questioned_afterwards
from hushrelay._config.schema import Config
from hushrelay._rigs.simulated.factory import check_profile
from hushrelay._service.mqtt.access import acl_lines
from hushrelay._service.mqtt.connection import Connection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--acl", action="store_true", help="print only the lines that a Mosquitto ACL needs for it")


def run(arguments: argparse.Namespace) -> int:
    with questioned_afterwards(arguments.config) as config:
        print(_checked(config, only_acl=arguments.acl), flush=True)
    return 0


def _checked(config: Config, *, only_acl: bool) -> str:
    Connection(config.mqtt, "hushrelay-check")  # reads its secrets and certificates, without connecting
    config.dashboard.read_token()
    for relay in config.relays.values():
        profile = relay.read_profile()
        if relay.kind.simulated:
            check_profile(relay.options["population"], profile)
    acl = acl_lines(config)
    settings = config.model_dump(mode="json") | {"acl": acl}
    return "\n".join(acl) if only_acl else json.dumps(settings, indent=2, ensure_ascii=False)
