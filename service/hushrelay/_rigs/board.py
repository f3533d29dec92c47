"""What the boards' rigs share: the ADC's zero and range, the switch's skew, and the dead-man gate's heartbeat."""

from typing import Any

import numpy as np

from hushrelay._relay.loop.rig import NativePort, Rig, RigError
from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.circuit import LEAST_OFFSET_SHARE, LINEAR_SHARE, MOST_OFFSET_SHARE, CircuitOptions
from hushrelay._rigs.converters import CODES, sample_at
from hushrelay._rigs.heartbeat import Heartbeat

DECAY_S = 0.15  # an earlier process may only just have dropped the coil
_SAMPLES = 1000
_NUDGE_DUTY = 0.05  # less than the probe before each operation: it moves nothing


class BoardError(RigError):
    """The circuit does not answer as it should."""

    def __init__(self, seen: str, cause: str, part: str = "adc") -> None:
        super().__init__(f"{seen}: {cause}", "supply" if part == "supply" else "board")
        self.seen, self.cause, self.part = seen, cause, part


class BoardRig(Rig):
    zero_a: float  # what the ADC read with the coil off, before the offset was taken away
    _port: NativePort
    _heartbeat: Heartbeat | None = None

    def native_port(self) -> NativePort:
        return self._port

    @property
    def has_heartbeat(self) -> bool:
        return self._heartbeat is not None

    def heartbeat(self) -> None:
        if self._heartbeat:
            self._heartbeat.renew()

    def make_ready(self) -> None:
        """Open the dead-man gate, for driving the coil outside an operation."""
        self.heartbeat()

    def pause_heartbeat(self) -> None:
        """Until the next `heartbeat()`, so that the gate can be seen to close."""
        if self._heartbeat:
            self._heartbeat.lapse()

    def _calibrate_adc(self, adcs: Any, options: CircuitOptions) -> float:
        """Fill in the one-element ADC array, and return the most current that is sure to be read unclipped."""
        span_a = options.adc_gain * options.full_scale_a
        adcs["amperes_per_code"] = span_a / CODES
        self.rest(DECAY_S)
        sample_at(self._port, 0.0, 4)  # the first frames after power-up may be wrong
        _, idle_a = sample_at(self._port, 0.0, _SAMPLES)
        _check_idle(idle_a, span_a)
        if not idle_a.any() and options.adc_offset_a is None and not self._answers_a_nudge():
            raise BoardError(
                "every frame from the ADC is zero",
                "no ADC is fitted, it has no supply, or SDATA is shorted to ground "
                "(or else the amplifier lacks its offset, and no coil current flows)",
            )
        self.zero_a = float(idle_a.mean())
        adcs["offset_a"] = offset_a = self.zero_a if options.adc_offset_a is None else options.adc_offset_a
        adcs["least_code"] = idle_a.min() >= LEAST_OFFSET_SHARE * span_a
        return LINEAR_SHARE * span_a - offset_a

    def _answers_a_nudge(self) -> bool:
        """An amplifier without an offset reads zero too, but only until a little current flows."""
        self.heartbeat()
        try:
            return bool(sample_at(self._port, _NUDGE_DUTY, _SAMPLES, most_a=0.0)[1].any())
        finally:
            self.hold(0.0)


def _check_idle(idle_a: Floats, span_a: float) -> None:
    invalid_share, zero_a = np.isnan(idle_a).mean(), idle_a.mean()
    inverted = "the switch's two sources are swapped, so that a low pin gives the supply: switch that off"
    if invalid_share == 1.0:
        raise BoardError("the ADC gives no valid frames", "it is not fitted, or lacks its supply, CS, SCLK or SDATA")
    if invalid_share > 0.0:
        seen = f"{invalid_share:.1%} of the ADC's frames are garbled"
        raise BoardError(seen, "the SPI wires are too long, or have no ground wire beside them")
    seen = f"the ADC reads {1e3 * zero_a:.1f} mA with the coil off"
    if zero_a > LINEAR_SHARE * span_a:
        cause = f"the amplifier's feedback is open or its inputs are swapped; if the relay has pulled in, {inverted}"
        raise BoardError(f"{seen}, which is its full scale", cause)
    if zero_a > 2.5 * MOST_OFFSET_SHARE * span_a:
        raise BoardError(seen, inverted)
    if zero_a > MOST_OFFSET_SHARE * span_a:
        raise BoardError(seen, "the amplifier's offset resistor is too small, or the shunt's ground is loose")
