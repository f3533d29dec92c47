"""`hushrelay check`."""

import argparse
import json

from hushrelay._cli.options import add_config
from hushrelay._config.load import questioned_afterwards
from hushrelay._config.schema import Config
from hushrelay._rigs.catalogue import request_for
from hushrelay._rigs.simulated.factory import check_profile
from hushrelay._service.mqtt import home_assistant
from hushrelay._service.mqtt.connection import Connection
from hushrelay._service.mqtt.topics import BRIDGE_STATES, ROOT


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
    for name, relay in config.relays.items():
        profile = relay.read_profile()
        if relay.kind.simulated:
            seed = relay.options.get("seed")
            seed = request_for(name, profile, relay.options).unit_seed if seed is None else seed
            check_profile(relay.options["population"], seed, profile)
    acl = _acl_lines(config)
    settings = config.model_dump(mode="json") | {"acl": acl}
    return "\n".join(acl) if only_acl else json.dumps(settings, indent=2, ensure_ascii=False)


def _acl_lines(config: Config) -> list[str]:
    """What the node needs, in Mosquitto's words. Without a `user` line they hold for clients without a login."""
    lines = [f"user {config.mqtt.username}"] if config.mqtt.username else []
    lines += [f"topic readwrite {ROOT}/{config.node}/#", f"topic read {BRIDGE_STATES}"]
    if config.home_assistant.enabled:
        prefix = config.home_assistant.prefix
        lines.append(f"topic readwrite {home_assistant.discovery_topic(prefix, config.node)}")
        lines.append(f"topic read {home_assistant.birth_topic(prefix)}")
    return lines
