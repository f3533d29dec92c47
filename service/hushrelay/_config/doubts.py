"""Settings that are allowed, but hardly meant. They are questioned and never refused, since one may be right."""

from collections.abc import Iterator

from hushrelay._config.schema import Config, RelayConfig
from hushrelay._errors import UserError
from hushrelay._files.tables import Doubt
from hushrelay._relay.model.relay import Profile
from hushrelay._rigs.circuit import LEAST_SUPPLY_SHARE

TLS_PORT = 8883
_LONGEST_USUAL_DEAD_TIME_S = 30.0
_RESISTANCE_AGREEMENT = 1.3  # makers allow a tenth or a little more
# What the circuit is drawn for, and what can work.
_SUPPLY_IN_RATED_VOLTAGES, _USUAL_SUPPLY = 1.45, (LEAST_SUPPLY_SHARE, 2.5)
_FULL_SCALE_IN_RATED_CURRENTS, _USUAL_FULL_SCALE = 1.8, (1.1, 8.0)
_HAT_V, _HAT_A = (4.5, 24.0), (0.009, 0.21)  # with room for the rounding in a data sheet


def doubts(config: Config) -> Iterator[Doubt]:
    if config.mqtt.port == TLS_PORT and not config.mqtt.tls:
        yield Doubt(("mqtt", "port"), "brokers expect TLS on this port. Is tls = true missing?")
    for name, group in config.interlocks.items():
        if (wait_s := group.dead_time_s) > _LONGEST_USUAL_DEAD_TIME_S:
            yield Doubt(("interlocks", name, "dead_time_s"), f'this is in seconds. Did you mean "{wait_s:g} ms"?')
    for name, relay in config.relays.items():
        yield from (Doubt(("relays", name, *path), question) for path, question in _of_relay(relay))


def _of_relay(relay: RelayConfig) -> Iterator[Doubt]:
    of_sheet = list(relay.data_sheet.doubts()) if relay.data_sheet else []
    yield from (Doubt(("data_sheet", *path), question) for path, question in of_sheet)
    if any(path[0] in ("voltage_v", "resistance_ohm", "power_w") for path, _ in of_sheet):
        return  # whatever else is compared with that coil would only look wrong too
    try:
        profile = relay.read_profile()
    except UserError:  # it is raised again where the profile is needed
        return
    given = "The relay" if relay.data_sheet or relay.profile else "Without a data_sheet, the relay"
    coil_ohm, cold_ohm = profile.model.resistance_ohm, relay.resistance_20c_ohm
    coil = f"{given} is taken to have a coil of {profile.rated_v:g} V and {coil_ohm:.4g} ohm"
    if cold_ohm and not 1.0 / _RESISTANCE_AGREEMENT < cold_ohm / coil_ohm < _RESISTANCE_AGREEMENT:
        yield Doubt(("resistance_20c_ohm",), f"is this coil {cold_ohm:g} ohm? {coil}.")
    fits_hat = _HAT_V[0] <= profile.rated_v <= _HAT_V[1] and _HAT_A[0] <= profile.rated_a <= _HAT_A[1]
    if relay.kind.is_hat and not fits_hat:
        drives = "the board drives coils of 5 to 24 V and 10 to 200 mA"
        yield Doubt(("rig",), f"{drives}. {coil}, which draws {1e3 * profile.rated_a:.0f} mA. Is that right?")
    if relay.kind.is_earlier_circuit:
        yield from _of_board(relay, profile, coil)


def _of_board(relay: RelayConfig, profile: Profile, coil: str) -> Iterator[Doubt]:
    supply_v, full_scale_a = relay.options["supply_v"], relay.options["full_scale_a"]
    if not _USUAL_SUPPLY[0] <= supply_v / profile.rated_v <= _USUAL_SUPPLY[1]:
        wants = f"which wants about {_SUPPLY_IN_RATED_VOLTAGES * profile.rated_v:.2g} V"
        yield Doubt(("options", "supply_v"), f"is the board's supply {supply_v:g} V? {coil}, {wants}.")
    if not _USUAL_FULL_SCALE[0] <= full_scale_a / profile.rated_a <= _USUAL_FULL_SCALE[1]:
        wants = f"which wants about {_FULL_SCALE_IN_RATED_CURRENTS * profile.rated_a:.2g} A"
        yield Doubt(("options", "full_scale_a"), f"is the board's range {full_scale_a:g} A? {coil}, {wants}.")
