"""The hat rig: one of the HAT's four coils."""

import contextlib
from collections.abc import Iterator, Sequence

from hushrelay._errors import UserError
from hushrelay._relay.loop.coil import CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.rig import Drive, Rig, RigRequest
from hushrelay._relay.model.relay import Profile
from hushrelay._rigs.board import BoardError, BoardRig
from hushrelay._rigs.circuit import LEAST_SUPPLY_SHARE
from hushrelay._rigs.hat import design, header, tick
from hushrelay._rigs.hat.board import NO_SUPPLY, Hat
from hushrelay._rigs.hat.options import HeaderOptions, Options
from hushrelay._rigs.hat.sensing import MAINS_PERIODS_S, gain_for, range_a

SHORT_CAUSE = "the coil is shorted, or has a diode across it, as relay modules and some sockets do"
_shared: tuple[HeaderOptions, Hat] | None = None


class OvercurrentError(BoardError):
    """A coil's comparator has closed its latch."""

    def __init__(self, channel: int) -> None:
        super().__init__(f"coil {channel} draws too much current", SHORT_CAUSE, "coil")
        self.fault = Fault.SHORTED_COIL.label


@contextlib.contextmanager
def _naming_bus_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "the HAT has come loose, or one of its chips has failed"
        raise BoardError(f"the board has stopped answering ({error})", cause) from error


class HatRig(BoardRig):
    def __init__(self, hat: Hat, options: Options, profile: Profile) -> None:
        self.hat, self.channel, self._rated_v = hat, options.channel, profile.rated_v
        self._index, self._heartbeat = options.channel - 1, hat.heartbeat
        gain, ports = gain_for(profile.rated_a), hat.header.ports
        self._port = hat.add_coil(options, gain, profile.rated_v)
        self._is_open = True
        self.drive = Drive(
            supply_v=hat.first_supply_v,
            tick_s=ports.tick_s,
            full_scale_a=range_a(gain),
            filter_delay_s=design.FILTER_DELAY_S,
            output_delay_s=ports.output_delay_s,
            real_time=ports.real_time,
            least_duty=-1.0,
        )
        try:
            self._measure_zero(gain)
        except BaseException:
            self.close()
            raise

    def _measure_zero(self, gain: int) -> None:
        self.hat.give_back()  # or its next burst would find the ADC on this coil
        coil, zero_code = self.hat.coils[self._index], self.hat.sensing.mean_code(self._index, gain, MAINS_PERIODS_S)
        coil["zero_code"], coil["full_scale_a"] = zero_code, self.drive.full_scale_a
        self.zero_a = (zero_code - design.ZERO_CODE) * float(coil["amperes_per_code"])
        if abs(zero_code - design.ZERO_CODE) > design.MOST_ZERO_ERROR_CODES:
            seen = f"coil {self.channel} reads {1e3 * self.zero_a:.1f} mA while it is off"
            raise BoardError(seen, f"its amplifier U{self.channel}02 or its shunt R{self.channel}01 is badly soldered")

    @property
    def gate_is_open(self) -> bool:
        return self._index not in self.hat.closed_latches()

    def held_current_a(self) -> float:
        return self.hat.held_current_a(self._index)

    @_naming_bus_errors()
    def make_ready(self) -> None:
        """Take the bridge. Raises BoardError if the coil cannot be driven."""
        hat = self.hat
        self.heartbeat()
        hat.take(self._index)
        if hat.coils["state"][self._index] == tick.TRIPPED:
            raise OvercurrentError(self.channel)
        if hat.coils["state"][self._index] == tick.DROPPED:
            cause = hat.why_off[self._index]
            raise BoardError(f"the board has switched coil {self.channel} off by itself", cause, "gate")
        if hat.supply_v < max(LEAST_SUPPLY_SHARE * self._rated_v, design.SUPPLY_V[0]):
            hat.sensing.test()  # a dead ADC shows no supply either
            cause = NO_SUPPLY if hat.supply_v < 1.0 else f"that is too little for a {self._rated_v:g} V coil"
            raise BoardError(f"the coils' supply has {hat.supply_v:.1f} V", cause, "supply")
        if not self.gate_is_open:
            cause = "the heartbeat does not reach the timer U5, or that or a latch (U6, U7) is badly soldered"
            raise BoardError(f"the dead-man gate of coil {self.channel} does not open", cause, "gate")

    def raise_any_trip(self) -> None:
        """The board's own protection looks like an open coil from the current alone."""
        if self.hat.has_bridge_fault:
            cause = "a coil's wire touches ground or the supply, or a coil has a diode across it; mend that"
            raise BoardError("a bridge has switched itself off", f"{cause}, and switch every relay off", "coil")
        if not self.gate_is_open:
            if len(self.hat.closed_latches()) == design.CHANNELS:
                raise BoardError("the dead-man gate has closed", "the service stalled", "gate")
            raise OvercurrentError(self.channel)

    @_naming_bus_errors()
    def check(self) -> None:
        if self.hat.coils["is_taken"][self._index] and not self.gate_is_open:
            self.hat.give_back()  # taking the coil again will open its latch
            self.raise_any_trip()
        self.make_ready()
        self.hat.holding.ping()

    @contextlib.contextmanager
    def operation(self) -> Iterator[None]:
        self.make_ready()
        if not self.hat.coils["duty"][self._index]:  # a load that cannot be held must not be switched on for a moment
            with _naming_bus_errors():
                self.hat.holding.ping()
        try:
            yield
        except CoilError:
            if self.hat.has_bridge_fault:  # `check` names the rest
                self.raise_any_trip()
            raise
        if not self.gate_is_open:
            self.raise_any_trip()
        with _naming_bus_errors():
            self.hat.give_back()

    @_naming_bus_errors()
    def hold(self, duty: float) -> None:
        self.hat.hold(self._index, duty)

    def rest(self, duration_s: float) -> None:
        self.hat.header.rest(duration_s)

    def mains_crossings(self) -> Sequence[float]:
        return self.hat.header.crossings_s()

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self.hat.remove_coil(self._index)


def open_rig(request: RigRequest) -> Rig:
    """The relays on one board share it."""
    global _shared
    options = Options.model_validate(request.options)
    if _shared is None or _shared[1].closed:
        _shared = options.header, Hat(header.open_header(options.header))
    elif differing := [name for name, value in options.header if value != getattr(_shared[0], name)]:
        raise UserError(f"options.{differing[0]} of relay {request.name!r} must be as for the HAT's other relays")
    return HatRig(_shared[1], options, request.profile)
