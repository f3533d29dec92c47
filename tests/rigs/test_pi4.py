import ctypes
import mmap
import re
import time

import llvmlite.binding as llvm
import numpy as np
import pytest
from llvmlite import ir
from numba import cfunc, njit

from hushrelay._errors import UserError
from hushrelay._relay.loop import port
from hushrelay._relay.loop.burst import run_burst
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._rigs import heartbeat, native
from hushrelay._rigs.circuit import Pi4Options
from hushrelay._rigs.clock import set_up_pacer
from hushrelay._rigs.converters import sample_at
from hushrelay._rigs.earlier import through_registers
from hushrelay._rigs.linux import mapped_tick, registers
from hushrelay._rigs.linux.mapped import Board
from hushrelay._rigs.safe_off import relay_off
from support import bcm2711, bench_circuit
from support.bench_circuit import circuit, coil_v, lend_sound
from support.relays import cycle, simulated


class Pi:
    def __init__(self, resource, **wiring):
        self.relays = [simulated(seed, population="rough") for seed in (1, 2)]
        bench_circuit.connect(self.relays, **wiring)
        self.board, self.rigs = Board(bcm2711.EmulatedRegisters(), resource), []

    def open(self, channel=0, learner="auto", **options):
        self.rigs.append(
            lend_sound(through_registers(self.board, Pi4Options(channel=channel, **options)), self.relays[channel])
        )
        return Relay(self.rigs[-1], REFERENCE, learner)


@pytest.fixture
def pi(request, tmp_path):
    emulated = Pi(str(tmp_path), **getattr(request, "param", {}))
    yield emulated
    for rig in emulated.rigs:
        rig.close()


@pytest.mark.parametrize("pi", [{"latch_at_once": False}, {"latch_at_once": True}], indirect=True)
def test_auto_learns_on_both_channels_through_the_registers_despite_stalls(pi):
    for relay in [pi.open(0), pi.open(1)]:
        makings = cycle(relay, 15)
        assert all(each.operation.completed and not each.operation.fallback for each in makings)
        assert all(each.operation.missed_ticks > 0 for each in makings)
        assert np.median([each.j_norm for each in makings[5:]]) < 0.03
    assert bcm2711.misuses() == {}


def test_a_second_channel_comes_and_goes_without_disturbing_a_held_relay(pi):
    pi.open(0).move(Direction.MAKE)
    held_v = coil_v(pi.relays[0])
    pi.open(1).move(Direction.MAKE)
    pi.rigs[1].close()
    assert (coil_v(pi.relays[0]), coil_v(pi.relays[1])) == (held_v, 0.0)
    assert held_v == pytest.approx(24.0, rel=0.03)
    assert pi.relays[0].witness().truth().seated
    pi.rigs[0].close()
    assert coil_v(pi.relays[0]) == 0.0


def test_the_adc_offset_is_measured_and_the_gain_applied(pi):
    pi.relays[0]._plants["sensor_offset_a"] = 300e-6
    rig = lend_sound(through_registers(pi.board, Pi4Options(adc_gain=1.1)), pi.relays[0])
    pi.rigs.append(rig)
    unit = pi.relays[0]._unit
    expected_ohm = unit.model.resistance_ohm / unit.supply_gain / unit.sensor_gain / 1.1
    measured_ohm = Relay(rig, REFERENCE, "standard").move(Direction.MAKE).resistance_ohm
    assert measured_ohm == pytest.approx(expected_ohm, rel=0.01)


@pytest.mark.parametrize("ceiling_code", [4095, 3700])
@pytest.mark.parametrize("offset_a", [0.0, 0.3e-3, 0.7e-3, 2.9e-3])
def test_a_short_trips_at_every_accepted_offset_and_with_an_amplifier_that_stops_short(pi, offset_a, ceiling_code):
    pi.relays[0]._plants["sensor_offset_a"], circuit["ceiling_code"] = offset_a, ceiling_code
    relay = pi.open(learner="standard")
    assert relay.move(Direction.MAKE).completed
    circuit["resistor_ohm"] = 100.0
    tripped = relay.move(Direction.MAKE)  # of a coil that is on, this is only a check
    assert (tripped.fault, coil_v(pi.relays[0])) == (Fault.SHORTED_COIL, 0.0)
    assert tripped.trace.duration_s < 1e-4


@pytest.mark.parametrize("skew_s", [-64e-9, 64e-9])
def test_a_known_skew_is_taken_out_of_every_pulse_but_off_stays_off(pi, skew_s):
    circuit["skew_s"] = skew_s
    pi.open(switch_skew_s=skew_s)
    rig, supply_v = pi.rigs[0], pi.relays[0]._drivers["supply_v"][0]
    for duty in (0.04, 1.0, 0.0):
        for set_duty in (rig.hold, lambda duty: sample_at(rig.native_port(), duty, 1)):
            rig.hold(0.5)
            set_duty(duty)
            assert coil_v(pi.relays[0]) == pytest.approx(duty * supply_v)


@pytest.mark.parametrize(
    ("words", "name", "value"),
    [(circuit, "stuck_frame", 0xFFFF), (circuit, "stuck_frame", 0), (bcm2711.chip, "never_done", 1)],
)
def test_a_dead_adc_or_bus_is_a_named_fault_that_drops_the_coil(pi, words, name, value):
    pi.relays[0]._plants["sensor_offset_a"] = 0.7e-3
    relay = pi.open()
    relay.move(Direction.MAKE)
    words[name] = value
    assert relay.move(Direction.BREAK).fault is Fault.DEAD_ADC
    assert coil_v(pi.relays[0]) == 0.0


@pytest.mark.parametrize(("frame", "cause"), [(0xFFFF, "no valid frames"), (0, "no ADC is fitted")])
def test_a_dead_or_missing_adc_is_refused_at_start(pi, frame, cause):
    circuit["stuck_frame"] = frame
    with pytest.raises(UserError, match=cause):
        pi.open()
    assert coil_v(pi.relays[0]) == 0.0


def test_neither_a_missing_coil_supply_nor_a_missing_offset_passes_for_a_missing_adc(pi):
    pi.relays[0]._plants["sensor_offset_a"], pi.relays[1]._plants["sensor_offset_a"] = 0.7e-3, -0.1e-3
    pi.relays[0]._drivers["supply_v"] = 0.0
    assert pi.open(0).move(Direction.MAKE).fault is Fault.OPEN_COIL
    assert pi.open(1).move(Direction.MAKE).completed
    assert pi.rigs[1].zero_a == 0.0


def test_a_second_user_of_the_board_or_a_channel_is_refused(pi, tmp_path):
    pi.open()
    with pytest.raises(UserError, match="already in use"):
        pi.open()
    with pytest.raises(UserError, match="already using"):
        Board(pi.board.registers, str(tmp_path))


def test_the_heartbeat_runs_only_while_its_lease_is_renewed(pi, monkeypatch):
    def beats_within(duration_s):
        before = int(bcm2711.chip["heartbeats"][0])
        time.sleep(duration_s)
        return int(bcm2711.chip["heartbeats"][0]) - before

    monkeypatch.setattr(heartbeat, "LEASE_S", 1.0)
    pi.open()
    assert beats_within(0.1) == 0
    pi.rigs[0].heartbeat()
    assert beats_within(1.2) > 5
    assert beats_within(0.1) == 0
    pi.rigs[0].heartbeat()
    pi.rigs[0].pause_heartbeat()
    assert beats_within(0.2) <= 1  # one may have been on its way


def test_safe_off_drops_a_coil_that_a_dead_service_left_on(pi, monkeypatch, tmp_path):
    pi.open(1).move(Direction.MAKE)
    monkeypatch.setattr(registers, "map_registers", lambda: pi.board.registers)
    assert coil_v(pi.relays[1]) > 20.0
    relay_off("lamp", {"rig": "pi4", "options": {"channel": 1}}, tmp_path)
    assert coil_v(pi.relays[1]) == 0.0
    assert bcm2711.misuses() == {}


def device_tree(folder, compatible, ranges):
    (folder / "soc").mkdir()
    (folder / "compatible").write_bytes(compatible)
    (folder / "soc" / "ranges").write_bytes(bytes.fromhex(ranges))
    return folder


def test_a_pi_4_is_recognised(tmp_path):
    tree = device_tree(tmp_path, b"raspberrypi,4-model-b\0brcm,bcm2711\0", "7e000000 00000000 fe000000")
    assert registers.peripheral_base(tree) == 0xFE000000


@pytest.mark.parametrize("compatible", [b"raspberrypi,5-model-b\0brcm,bcm2712\0", b"brcm,bcm27110\0", b""])
def test_any_other_board_is_refused_before_anything_is_mapped(tmp_path, monkeypatch, compatible):
    monkeypatch.setattr(registers.peripheral_base, "__defaults__", (device_tree(tmp_path, compatible, "00"),))
    monkeypatch.setattr(registers, "MappedRegisters", lambda *_: pytest.fail("it mapped"))
    with pytest.raises(UserError, match="needs a Raspberry Pi 4"):
        registers.map_registers()


def test_without_a_hook_the_tick_reaches_mapped_memory_and_bounds_its_poll(tmp_path):
    (tmp_path / "memory").write_bytes(bytes(2 * mmap.PAGESIZE))
    mapped = registers.MappedRegisters(tmp_path / "memory", {registers.SPI: 0, registers.PWM: mmap.PAGESIZE})
    context, sample = np.zeros(1, mapped_tick.CONTEXT), (ctypes.c_double * 3)()
    context["spi"], context["pwm_data"] = mapped.address(registers.SPI), mapped.address(registers.PWM) + 0x24
    set_up_pacer(context["pacer"], 1e-5)
    exchange = port._CALLBACK(port.compile_port(mapped_tick.exchange, 0).function)
    assert exchange(context.ctypes.data, 7.0, sample) == port.PORT_NO_READING  # plain memory never says DONE
    assert (mapped.read(registers.PWM, 0x24), mapped.read(registers.SPI, 0)) == (1250, 0x10030)


def for_cortex_a72(module_text):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine(cpu="cortex-a72", opt=2)
    # Code generation for this host has rewritten the atomics of numba's reference counts; they become plain calls.
    portable = re.sub(r"declare .*@llvm\.x86\.atomic.*", lambda line: line[0].replace(" immarg", ""), module_text)
    module = llvm.parse_assembly(portable.replace("@llvm.x86.atomic", "@host_atomic"))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return machine.emit_assembly(module)


def test_every_register_access_survives_optimisation_and_compiles_for_aarch64():
    text = cfunc(port._SIGNATURE, error_model="numpy")(mapped_tick.exchange).inspect_llvm()
    assert text.count("store volatile i32") >= 5
    assert text.count("load volatile i32") >= 3
    assert re.search(r"\bdmb\s+(ish|sy)", for_cortex_a72(text))


def test_the_loop_allocates_nothing_and_compiles_for_aarch64():

    cycle(Relay(simulated(), REFERENCE, "standard"))
    (signature,) = run_burst.signatures
    uncached = njit(signature, nogil=True, error_model="numpy")(run_burst.py_func)
    assert run_burst.targetoptions["nogil"]
    assert not re.search(r"call .*@NRT_MemInfo_alloc", uncached.inspect_llvm(signature))
    assert "fdiv" in for_cortex_a72(uncached.inspect_llvm(signature))


def test_on_aarch64_the_barrier_covers_the_whole_system():
    module = ir.Module()
    builder = ir.IRBuilder(ir.Function(module, ir.FunctionType(ir.VoidType(), []), "change").append_basic_block())
    native.emit_barrier(builder, "aarch64-unknown-linux-gnu")
    builder.ret_void()
    assert re.search(r"dmb\s+sy", for_cortex_a72(str(module)))
