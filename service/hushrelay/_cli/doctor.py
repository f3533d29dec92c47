"""`hushrelay doctor`."""

import argparse
import logging
from collections.abc import Iterator

from hushrelay._bringup.doctor import boards, checks
from hushrelay._bringup.doctor.checks import Finding
from hushrelay._cli.options import add_config
from hushrelay._config.load import load_config
from hushrelay._config.schema import Config, MqttConfig, RealTimeConfig
from hushrelay._service.progress import progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser, required=False)


def _findings(config: Config | None) -> Iterator[Finding]:
    real = config is not None and not all(relay.kind.simulated for relay in config.relays.values())
    if config:
        yield from boards.check_rigs(config)
        yield checks.check_state(config.state_dir)
    else:
        yield from boards.check_pi4(needed=False)
    yield checks.check_microphone(config.microphone if config else None, needed=real or not config)
    yield (broker := checks.check_broker(config.mqtt if config else MqttConfig(), needed=config is not None))
    if config and broker.level == "ok":
        yield from checks.check_access(config)
    yield from checks.check_timing(config.realtime if config else RealTimeConfig(), needed=real)


def _next_of(findings: Iterator[Finding]) -> Finding | None:
    with progress("Checking"):
        return next(findings, None)


def run(arguments: argparse.Namespace) -> int:
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
    failed, findings = False, _findings(load_config(arguments.config) if arguments.config else None)
    while finding := _next_of(findings):
        print(f"{finding.level:<5} {finding.subject:<11} {finding.text}", flush=True)
        if finding.remedy:
            print(f"{'':<17} to mend it: {finding.remedy}")
        failed |= finding.level == "FAIL"
    return int(failed)
