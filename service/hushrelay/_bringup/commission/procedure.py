"""The order of the steps."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hushrelay._bringup.commission import keeping
from hushrelay._bringup.commission.bench import driving
from hushrelay._bringup.commission.board_steps import BoardSteps
from hushrelay._bringup.commission.config_file import check_writable, write_options
from hushrelay._bringup.commission.dialogue import Answers, StepError, ask_leave_to_move, report
from hushrelay._bringup.commission.hat_steps import run_hat_steps
from hushrelay._bringup.commission.relay_steps import NoEar, RelaySteps
from hushrelay._bringup.doctor.checks import MICROPHONE_REMEDIES
from hushrelay._config.load import load_config
from hushrelay._config.schema import Config
from hushrelay._errors import UserError
from hushrelay._relay.loop.rig import Ear, Rig
from hushrelay._relay.relay import Relay
from hushrelay._rigs.board import BoardError, BoardRig
from hushrelay._rigs.catalogue import open_rig, request_for
from hushrelay._rigs.circuit import CircuitOptions
from hushrelay._rigs.hat.rig import HatRig
from hushrelay._service.microphone.microphone import running_microphone
from hushrelay._service.progress import progress
from hushrelay._service.storage.store import Store
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.threads.realtime import enter_real_time
from hushrelay._service.warm_up import warm_up

_UNCALIBRATED = {"adc_gain": 1.0, "adc_offset_a": None, "switch_skew_s": 0.0}
_UNCALIBRATED_HAT = {"switch_skew_s": 0.0, "leg_mismatch_s": 0.0}


def commission(path: Path, name: str | None, answers: Answers) -> bool:
    """Returns whether all is well. Raises StepError at the first fault. However it ends, the coils are off."""
    config = load_config(path)
    names = _chosen_relays(config, name)
    rig_name, kind = config.relays[names[0]].rig, config.relays[names[0]].kind
    with contextlib.closing(Store(config.state_dir)) as store:  # which a running service has locked
        try:
            if kind.is_hat:
                _calibrate_hat(path, config, names, answers)
            elif kind.is_earlier_circuit:
                _calibrate_earlier_circuit(path, config, names[0], answers)
            else:
                report("board", f"the rig {rig_name} has electronics of its own, so only its relay is tried")
                ask_leave_to_move(answers)
            return _cycle(load_config(path), names, answers, store)  # on what the service will read
        except BoardError as error:
            raise StepError(error.part, error.seen, error.cause) from None


def _chosen_relays(config: Config, name: str | None) -> list[str]:
    on_hat = [each for each, settings in config.relays.items() if settings.kind.is_hat]
    if name is None and (on_hat or len(config.relays) == 1):
        return on_hat or list(config.relays)
    if name not in config.relays:
        raise UserError(f"name one of the config's relays with --relay: {', '.join(map(repr, config.relays))}")
    return [name]


def _open(config: Config, name: str, changed: Mapping[str, Any]) -> contextlib.closing[Rig]:
    settings = config.relays[name]
    request = request_for(name, settings.read_profile(), settings.options | {**changed})
    with progress("Opening the board, which may take minutes the first time"):
        return contextlib.closing(open_rig(settings.rig, request))


def _write(path: Path, name: str, calibration: Mapping[str, float]) -> None:
    write_options(path, name, calibration)
    report("config", f"{path} now has {', '.join(f'{key} = {value:g}' for key, value in calibration.items())}")


def _calibrate_hat(path: Path, config: Config, names: list[str], answers: Answers) -> None:
    if (answers.supply_v, answers.coil_ohm) != (None, None):
        report(
            "board", "the HAT measures its supply and its coils itself, so the meter's readings are not used", "warn"
        )
    check_writable(path)
    ask_leave_to_move(answers, len(names))
    for name in names:
        print(f"\nTesting channel {config.relays[name].options['channel']}, for {name}")
        with _open(config, name, _UNCALIBRATED_HAT) as rig:
            assert isinstance(rig, HatRig)
            calibration = run_hat_steps(rig, config.relays[name].read_profile(), has_gate=answers.has_gate)
        _write(path, name, calibration)


def _calibrate_earlier_circuit(path: Path, config: Config, name: str, answers: Answers) -> None:
    settings = config.relays[name]
    if answers.unattended and None in (answers.supply_v, answers.coil_ohm):
        raise UserError("--yes needs the meter's readings: give --supply-v and --coil-ohm")
    check_writable(path)
    options = CircuitOptions.model_validate({key: settings.options[key] for key in CircuitOptions.model_fields})
    with _open(config, name, _UNCALIBRATED) as rig:
        assert isinstance(rig, BoardRig)
        report("adc", "every frame is valid")
        calibration = BoardSteps(rig, options, settings.read_profile(), answers).run()._asdict()
        if options.adc_offset_a is not None:  # a fixed offset would not suit the new gain
            calibration["adc_offset_a"] = round(calibration["adc_gain"] * rig.zero_a, 7)
    _write(path, name, calibration)


def _microphone(config: Config, stack: contextlib.ExitStack) -> Ear | None:
    if config.microphone is None:
        return None
    microphone = stack.enter_context(running_microphone(config.microphone))
    status = microphone.status()
    if status["problem"]:
        raise StepError("microphone", f"{status['problem']}; {MICROPHONE_REMEDIES[status['state']]}")
    return microphone


def _cycle(config: Config, names: list[str], answers: Answers, store: Store) -> bool:
    with contextlib.ExitStack() as stack:
        rigs = {name: stack.enter_context(_open(config, name, {})) for name in names}
        real_time = rigs[names[0]].drive.real_time
        ear: Ear | None = NoEar()
        if answers.has_microphone:
            ear = _microphone(config, stack) if real_time else None  # the rig may have an ear of its own
        else:
            report("microphone", "none is used, so the figures below are estimates from the coil", "warn")
        if real_time:
            with progress("Compiling, which may take minutes the first time"):
                warm_up(["auto"])
        stack.enter_context(driving(*rigs.values()))
        if real_time:  # last, or the microphone's process would share the loop's core
            for problem in enter_real_time(config.realtime.cpu, config.realtime.priority).problems:
                report("timing", problem, "warn")
        verdicts = []
        for name, rig in rigs.items():
            print(f"\nTeaching {name} to switch quietly")
            settings, profile = config.relays[name], config.relays[name].read_profile()
            relay = ServedRelay(name, settings, Relay(rig, profile, "auto", ear))
            verdicts.append(_teach(relay, answers, store, has_microphone_table=config.microphone is not None))
        return all(verdicts)


def _teach(relay: ServedRelay, answers: Answers, store: Store, *, has_microphone_table: bool) -> bool:
    keeping.start_afresh(store, relay)
    steps = RelaySteps(relay, by_sound=answers.has_microphone)
    if answers.has_microphone:
        steps.check_microphone(is_configured=has_microphone_table)
    steady = steps.learn_until_quiet(answers.most_cycles)
    if kept := keeping.keep(store, relay):
        report("state", f"what it has learned is kept for the service, in {store.folder}")
    else:
        report("state", f"the service will have to learn afresh: {'; '.join(store.problems)}", "warn")
    return steady and kept
