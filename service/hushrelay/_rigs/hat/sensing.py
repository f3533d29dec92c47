"""The HAT's one ADC, and the amplifier that chooses its input and gain."""

import numpy as np

from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.board import BoardError
from hushrelay._rigs.converters import sample_at
from hushrelay._rigs.hat import design
from hushrelay._rigs.hat.header import Header

MAINS_PERIODS_S = 0.1  # whole periods of both 50 and 60 Hz, over which hum and ripple cancel
_RANGE_SHARE = 1.8  # of the rated current: a cold coil's, at the most that a plan asks
_TEST_S = 0.01


def range_a(gain: int) -> float:
    most_code = design.MOST_CODE_AT_UNIT_GAIN if gain == 1 else design.MOST_CODE
    codes = most_code - design.ZERO_CODE - design.MOST_ZERO_ERROR_CODES
    return min(codes * design.AMPERES_PER_CODE / gain, design.TRIP_A)


def gain_for(rated_a: float) -> int:
    return max((gain for gain in design.GAINS if range_a(gain) >= _RANGE_SHARE * rated_a), default=1)


class Sensing:
    def __init__(self, header: Header) -> None:
        self._header = header

    def choose(self, source: int, gain: int) -> None:
        self._header.write_amplifier(design.SET_GAIN | design.GAINS.index(gain))
        self._header.write_amplifier(design.SET_INPUT | source)
        self._header.rest(design.AMPLIFIER_SETTLING_S)

    def _codes(self, source: int, gain: int, duration_s: float) -> Floats:
        self.choose(source, gain)
        ports = self._header.ports
        return sample_at(ports.adc, 0.0, max(round(duration_s / ports.tick_s), 4))[1]

    def mean_code(self, source: int, gain: int, duration_s: float) -> float:
        codes = self._codes(source, gain, duration_s)
        if np.isnan(codes).mean() > 0.5:
            raise BoardError("the ADC gives no valid frames", "the HAT has come loose, or its ADC U11 has failed")
        return float(np.nanmean(codes))

    def supply_v(self, duration_s: float) -> float:
        """A supply that is off gives the code 0, which otherwise means a dead ADC."""
        return float(np.median(np.nan_to_num(self._codes(design.SUPPLY_INPUT, 1, duration_s)))) * design.VOLTS_PER_CODE

    def test(self) -> None:
        """The zero reference must read the same at any gain."""
        self._codes(design.REFERENCE_INPUT, 1, 0.0)  # the first frames after power-up may be wrong
        for gain in (design.GAINS[0], design.GAINS[-1]):
            codes = self._codes(design.REFERENCE_INPUT, gain, _TEST_S)
            if (invalid_share := np.isnan(codes).mean()) == 1.0:
                cause = "the HAT is not pressed home, SPI is taken by something else, or the ADC U11 is badly soldered"
                raise BoardError("the ADC gives no valid frames", cause)
            if invalid_share > 0.0:
                cause = "the HAT is on a ribbon cable, or options.spi_hz is too high"
                raise BoardError(f"{invalid_share:.1%} of the ADC's frames are garbled", cause)
            if abs(codes.mean() - design.ZERO_CODE) > design.MOST_ZERO_ERROR_CODES:
                cause = "the amplifier U9, the filter U10 or the reference U12 is badly soldered"
                raise BoardError(f"the board's own zero reads {codes.mean():.0f}, not {design.ZERO_CODE}", cause)
