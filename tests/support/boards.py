"""Puts an emulated board, with an iron relay on it, behind the rigs that a config names."""

from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._rigs import earlier
from hushrelay._rigs.iron.types import TYPES
from hushrelay._rigs.linux import devices, kernel, mapped, registers
from support import bcm2711, bench_circuit, spidev
from support.bench_circuit import OFFSET_SHARE, circuit, lend_sound
from support.relays import simulated


class VirtualHeartbeat:
    """The real one's thread keeps the wall's time, and the emulated gate keeps the board's."""

    def __init__(self, *_):
        pass

    def renew(self):
        circuit["last_beat_ns"] = 2**62

    def lapse(self):
        circuit["last_beat_ns"] = min(circuit["last_beat_ns"][0], circuit["now_ns"][0])

    close = lapse


class EmulatedBoard:
    """A sound board, but for `wiring`, which changes bench_circuit.WIRING."""

    def __init__(self, monkeypatch, folder, rig, relay_type, seed=0, **wiring):
        self.sheet = TYPES[relay_type].sheet
        self.relay = simulated(seed, first_guess(self.sheet), population=relay_type)
        self.full_scale_a, self.supply_v = self.relay.drive.full_scale_a, float(self.relay._drivers["supply_v"][0])
        self.relay._plants["sensor_offset_a"] = OFFSET_SHARE * self.full_scale_a
        self.options = {"full_scale_a": self.full_scale_a}
        bench_circuit.connect([self.relay], **{"gate_timeout_s": 0.07} | wiring)
        if rig == "pi4":
            chip, claim = bcm2711.EmulatedRegisters(), mapped.claim
            monkeypatch.setattr(registers, "map_registers", lambda: chip)
            monkeypatch.setattr(mapped, "claim", lambda _: claim(str(folder)))
            monkeypatch.setattr(mapped, "Heartbeat", VirtualHeartbeat)
        else:
            (folder / "value").touch()
            self.options |= spidev.device_files(folder) | {"heartbeat_file": str(folder / "value")}
            monkeypatch.setattr(kernel, "linux", lambda: spidev.EMULATED)
            monkeypatch.setattr(devices, "Heartbeat", VirtualHeartbeat)
        create = earlier.EarlierRig
        monkeypatch.setattr(earlier, "EarlierRig", lambda *arguments: lend_sound(create(*arguments), self.relay))
