"""The earlier, hand-soldered circuit: the pi4 rig through a Pi 4's registers, and the spidev rig through the kernel."""

import contextlib
import logging
from collections import Counter

from hushrelay._relay.loop.rig import Drive, Rig, RigRequest
from hushrelay._rigs.board import BoardRig
from hushrelay._rigs.circuit import CircuitOptions, Pi4Options, SpidevOptions
from hushrelay._rigs.heartbeat import Heartbeat
from hushrelay._rigs.linux import kernel
from hushrelay._rigs.linux.devices import KernelLink, start_heartbeat
from hushrelay._rigs.linux.mapped import Board, MappedLink, shared_board
from hushrelay._rigs.linux.registers import CHANNELS

_log = logging.getLogger(__name__)
_heartbeats: dict[str, tuple[Heartbeat, contextlib.ExitStack]] = {}
_heartbeat_users: Counter[str] = Counter()


class EarlierRig(BoardRig):
    def __init__(
        self,
        link: MappedLink | KernelLink,
        heartbeat: Heartbeat | None,
        options: CircuitOptions,
        stack: contextlib.ExitStack,
    ) -> None:
        """Once it stands, it takes over what `stack` holds."""
        self._link, self._heartbeat = link, heartbeat
        self._port = link.port(link.tick.exchange)
        range_a = self._calibrate_adc(link.context["adc"], options)
        tick_s, output_delay_s = link.choose_rate()
        self.drive = Drive(
            supply_v=options.supply_v,
            tick_s=tick_s,
            duty_steps=link.pwm_steps,
            full_scale_a=range_a,
            filter_delay_s=options.filter_delay_s,
            output_delay_s=output_delay_s,
        )
        self._held = stack.pop_all()

    def hold(self, duty: float) -> None:
        self._link.hold(duty)

    def rest(self, duration_s: float) -> None:
        self._link.rest(duration_s)

    def close(self) -> None:
        self._held.close()


def through_registers(board: Board, options: Pi4Options) -> EarlierRig:
    with contextlib.ExitStack() as stack:
        link = MappedLink(board, CHANNELS[options.channel], stack, options.switch_skew_s)
        return EarlierRig(link, board.heartbeat(options.heartbeat_pin), options, stack)


def through_kernel(calls: kernel.Kernel, options: SpidevOptions) -> EarlierRig:
    if options.clock_warning:
        _log.warning("%s", options.clock_warning)
    with contextlib.ExitStack() as stack:
        link = KernelLink(calls, options, options.pwm, stack, options.switch_skew_s)
        link.open_spi(options.device)
        return EarlierRig(link, share_heartbeat(options, calls, stack), options, stack)


def open_pi4(request: RigRequest) -> Rig:
    return through_registers(shared_board(), Pi4Options.model_validate(request.options))


def open_spidev(request: RigRequest) -> Rig:
    return through_kernel(kernel.linux(), SpidevOptions.model_validate(request.options))


def share_heartbeat(options: SpidevOptions, calls: kernel.Kernel, stack: contextlib.ExitStack) -> Heartbeat | None:
    """The heartbeat that the options name, if any. It stops when the last user's `stack` closes.

    Relays may share a gate, and the kernel grants a line only once.
    """
    pin = options.heartbeat_line or options.heartbeat_file
    if pin is None:
        return None
    if pin not in _heartbeats:
        with contextlib.ExitStack() as own:
            heartbeat = start_heartbeat(pin, calls, own, is_line=options.heartbeat_line is not None)
            _heartbeats[pin] = heartbeat, own.pop_all()
    _heartbeat_users[pin] += 1
    stack.callback(_leave_heartbeat, pin)
    return _heartbeats[pin][0]


def _leave_heartbeat(pin: str) -> None:
    _heartbeat_users[pin] -= 1
    if not _heartbeat_users[pin]:
        _heartbeats.pop(pin)[1].close()
