"""Puts an emulated HAT behind the real header code: emulated system calls, and on a Pi 4 its emulated registers."""

import ctypes
import os
import struct
from pathlib import Path

from hushrelay._errors import UserError
from hushrelay._rigs.hat import header
from hushrelay._rigs.linux import gpio, kernel, mapped, pwm, registers
from hushrelay._rigs.native import run_port
from support import bcm2711, bench_circuit
from support.hat_circuit import Circuit

_Exchange = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_double, ctypes.POINTER(ctypes.c_double))


def _address(callback):
    return ctypes.cast(callback, ctypes.c_void_p).value


def _peek(address, layout):
    return struct.unpack(layout, ctypes.string_at(address, struct.calcsize(layout)))


class Computer:
    """Its structures are written out from the kernel's headers. `options` names its device files."""

    def __init__(self, monkeypatch, folder, *, is_pi_4):
        self.circuit = Circuit(interface="registers" if is_pi_4 else "kernel")
        self.lines, self.edges, self.taken_pins = {}, None, set()
        bench_circuit.connect([])
        for name in ("gpiochip0", "i2c-1", "spidev0.0", "spidev0.1", "pwmchip0/export"):
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).touch()
        for channel in (folder / "pwmchip0/pwm0", folder / "pwmchip0/pwm1"):
            channel.mkdir()
            for name in ("duty_cycle", "period", "enable"):
                (channel / name).write_text("0")
        names = {"device": "spidev0.0", "amplifier_device": "spidev0.1", "hold_device": "i2c-1"}
        self.options = {key: str(folder / name) for key, name in names.items()}
        self._callbacks = ioctl, pwrite, pins = [
            kernel.Syscall(each) for each in (self._ioctl, self._pwrite, self._pin)
        ]
        calls = kernel.Kernel(_address(ioctl), _address(pwrite), bench_circuit.clock_gettime.address, self.circuit.rest)
        self._read_adc, self._sample = _Exchange(self.circuit.ports.adc.function), (ctypes.c_double * 3)()
        bench_circuit.circuit["hat"] = _address(pins)
        chip, claim = bcm2711.EmulatedRegisters(), mapped.claim
        monkeypatch.setattr(registers, "peripheral_base", (lambda: bcm2711.BASE) if is_pi_4 else self._refuse)
        monkeypatch.setattr(registers, "map_registers", lambda: chip)
        monkeypatch.setattr(mapped, "claim", lambda _: claim(str(folder)))
        monkeypatch.setattr(kernel, "linux", lambda: calls)
        monkeypatch.setattr(gpio, "DEVICES", folder)
        monkeypatch.setattr(pwm, "CHIPS", folder)
        monkeypatch.setattr(pwm, "COMPATIBLE", folder / "compatible")
        monkeypatch.setattr(header, "start_heartbeat", self._start_heartbeat)

    @staticmethod
    def _refuse():
        raise UserError("this is no Pi 4")

    def _start_heartbeat(self, name, *_, deadlines_s):
        assert name == "GPIO26"
        return self.circuit.start_heartbeat(deadlines_s)

    def _frame(self):
        failed = self._read_adc(self.circuit.ports.adc.context, 0.0, self._sample)
        return 0xFFFF if failed else int(self._sample[1])

    def _pin(self, kind, which, value, _unused):
        """From the registers, where PWM 0 is on GPIO13."""
        if kind == bench_circuit.PWM_SET:
            run_port(self.circuit.ports.leg_a if which else self.circuit.ports.leg_b, 1e-6 * value)
        elif kind == bench_circuit.WORD_SENT and which == 1:
            self.circuit.write_amplifier(value)
        return self._frame() if kind == bench_circuit.FRAME_READ and which == 0 else 0

    def _pwrite(self, descriptor, text, length, _offset):
        is_a = Path(f"/proc/self/fd/{descriptor}").readlink().parent.name == "pwm0"
        bench_circuit.pause(6e-6)
        run_port(
            self.circuit.ports.leg_a if is_a else self.circuit.ports.leg_b, int(ctypes.string_at(text, length)) / 1e4
        )
        return length

    def _ioctl(self, descriptor, request, address, _unused):
        if request == 0x40206B00:
            return self._transfer(descriptor, *_peek(address, "=QQ"))
        if request == 0x0707:
            chip, flags, length, data = _peek(_peek(address, "=Q")[0], "=HHH2xQ")
            if (chip, flags) != (0x40, 0) or not self.circuit.hold_answers:
                return -1
            if length == 2:
                self.circuit.write_hold(*ctypes.string_at(data, 2))
            return 1
        return 0 if request == 0x40016B01 else self._gpio(descriptor, request, address)

    def _transfer(self, descriptor, sent, received):
        bench_circuit.pause(24e-6)
        if Path(f"/proc/self/fd/{descriptor}").readlink().name == "spidev0.1":
            self.circuit.write_amplifier(int.from_bytes(ctypes.string_at(sent, 2)))
        else:
            ctypes.memmove(received, self._frame().to_bytes(2), 2)
        return 2

    def _gpio(self, descriptor, request, address):
        if request == 0x8044B401:
            ctypes.c_uint32.from_address(address + 64).value = 28
        elif request == 0xC100B405:
            name = b"GPIO%d" % _peek(address + 64, "=I")
            ctypes.memmove(address, name, len(name))
        elif request == 0xC250B407:
            (pin,), (flags,) = _peek(address, "=I"), _peek(address + 288, "=Q")
            if pin in self.taken_pins:
                return -1
            line = os.dup(descriptor)
            if (pin, flags) == (17, 0b110100):
                os.close(line)
                line, edges = os.pipe()
                self.edges = os.fdopen(edges, "wb", buffering=0)
            elif flags == 0b1000:
                self.circuit.set_pin(pin, False)
            self.lines[line] = pin
            ctypes.c_int32.from_address(address + 588).value = line
        elif request == 0xC010B40F:
            self.circuit.set_pin(self.lines[descriptor], bool(_peek(address, "=Q")[0]))
        elif request == 0xC010B40E:
            ctypes.c_uint64.from_address(address).value = self.circuit.is_high(self.lines[descriptor])
        else:
            return -1
        return 0
