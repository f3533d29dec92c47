"""The spidev rig, at the rate that the board's system calls allow."""

import contextlib
import logging

from hushrelay._relay.loop.rig import Drive
from hushrelay._rigs.board import BoardRig
from hushrelay._rigs.spidev import tick
from hushrelay._rigs.spidev.devices import Devices
from hushrelay._rigs.spidev.gate import share_heartbeat
from hushrelay._rigs.spidev.kernel import Kernel
from hushrelay._rigs.spidev.options import Options

_log = logging.getLogger(__name__)


class SpidevRig(BoardRig):
    def __init__(self, options: Options, kernel: Kernel) -> None:
        self._kernel = kernel
        if options.clock_warning:
            _log.warning("%s", options.clock_warning)
        with contextlib.ExitStack() as stack:
            self._devices = devices = Devices(kernel, options.pwm, stack, options.switch_skew_s)
            devices.open_spi(options.device, options.spi_hz)
            self._port = devices.port(tick.exchange)
            self._heartbeat = share_heartbeat(options, kernel, stack)
            range_a = self._calibrate_adc(devices.context["adc"], options)
            tick_s, output_delay_s = devices.choose_rate(options.rate_hz)
            self._held = stack.pop_all()
        self.drive = Drive(
            supply_v=options.supply_v,
            tick_s=tick_s,
            duty_steps=options.pwm_steps,
            full_scale_a=range_a,
            filter_delay_s=options.filter_delay_s,
            output_delay_s=output_delay_s,
        )

    def hold(self, duty: float) -> None:
        self._devices.hold(duty)

    def rest(self, duration_s: float) -> None:
        self._kernel.sleep(duration_s)

    def close(self) -> None:
        self._held.close()
