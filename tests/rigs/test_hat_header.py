"""The HAT's driver down to the registers and system calls, with resistors for coils; and the mains' crossings."""

import contextlib
import ctypes
import math
import os
import struct
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushrelay import NativePort, RigRequest
from hushrelay._bringup.doctor.boards import check_hat
from hushrelay._errors import UserError
from hushrelay._relay.loop import port
from hushrelay._relay.model.data_sheet import DataSheet, first_guess
from hushrelay._rigs import heartbeat
from hushrelay._rigs.catalogue import effective_options, open_rig
from hushrelay._rigs.converters import sample_at
from hushrelay._rigs.hat.crossings import Detector, crossings_s
from hushrelay._rigs.hat.options import HeaderOptions
from hushrelay._rigs.linux import gpio, kernel
from hushrelay._rigs.safe_off import relay_off
from support import bcm2711
from support.hat_header import Computer

PROFILE = first_guess(DataSheet(12.0, 400.0, 0.01))


@pytest.fixture
def computer(request, monkeypatch, tmp_path):
    monkeypatch.setattr("hushrelay._rigs.hat.board.MAINS_PERIODS_S", 2e-3)  # a resistor has no hum to cancel
    monkeypatch.setattr("hushrelay._rigs.hat.rig.MAINS_PERIODS_S", 2e-3)
    emulated = Computer(monkeypatch, tmp_path, is_pi_4=getattr(request, "param", False))
    emulated.circuit.coils.resistor_ohm = 400.0
    yield emulated
    if emulated.edges:
        emulated.edges.close()


def opened(computer, **options):
    return contextlib.closing(
        open_rig("hat", RigRequest(name="a", profile=PROFILE, options=computer.options | options))
    )


def open_files():
    return len(list(Path("/proc/self/fd").iterdir()))


def edges(time_s):
    return b"".join(struct.pack("=QI36x", round(1e9 * each), 1 + at % 2) for at, each in enumerate(time_s))


@pytest.mark.parametrize(("computer", "rate_hz"), [(True, 100e3), (False, 20e3)], indirect=["computer"])
def test_one_coil_is_driven_both_ways_while_another_is_held_and_safe_off_drops_both(computer, rate_hz, tmp_path):
    circuit, descriptors = computer.circuit, open_files()
    with opened(computer, channel=4) as held, opened(computer, channel=2) as rig:
        assert (rig.drive.tick_s, rig.drive.least_duty) == (pytest.approx(1.0 / rate_hz), -1.0)
        assert rig.drive.supply_v == pytest.approx(circuit.rail_v, rel=0.006)
        with held.operation():
            held.hold(0.5)
        with rig.operation():
            for duty in (-0.2, 0.4):
                time_s, current_a = sample_at(rig.native_port(), duty, 200)
                assert current_a.mean() == pytest.approx(duty * circuit.rail_v / 400.0, rel=0.02)
                assert np.median(np.diff(time_s)) == pytest.approx(rig.drive.tick_s, rel=0.02)
        shares = [circuit.coil_v(channel) / circuit.rail_v for channel in (1, 2, 3, 4)]
        assert shares == pytest.approx([0.0, 0.4, 0.0, 0.5], abs=0.01)
        relay_off("a", {"rig": "hat", "options": computer.options}, tmp_path)
        assert (circuit.board.enabled, circuit.coils.held_duty.any(), circuit.board.legs.any()) == (False, False, False)
    assert bcm2711.misuses() == {}
    assert open_files() == descriptors + 1  # the emulator's end of the crossings' line


def test_crossings_come_from_the_kernel_s_timestamps(computer, monkeypatch):
    monkeypatch.setattr("hushrelay._rigs.hat.header.time.monotonic", lambda: 100.0)
    with opened(computer) as rig:
        assert rig.mains_crossings() == []
        computer.edges.write(edges([99.9795, 99.9805, 99.9895, 99.9905]))
        assert rig.mains_crossings() == pytest.approx([99.98, 99.99])


def test_relays_on_one_board_must_agree_on_how_it_is_reached(computer):
    with opened(computer), pytest.raises(UserError, match=r"options\.spi_hz .* as for the HAT's other relays"):
        opened(computer, channel=2, spi_hz=1_000_000)
    with pytest.raises(UserError, match="the board has no line GPIO99"):
        effective_options("hat", {"lines": {"GPIO99": "PA1"}})


def test_a_missing_board_is_named_by_the_rig_and_by_doctor(computer):
    def failures(**options):
        return [each.text for each in check_hat(HeaderOptions(**computer.options | options)) if each.level != "ok"]

    assert failures() == []
    assert "no GPIO line is named 'PA1'" in failures(lines={"gpio27": "PA1"})[0]
    computer.circuit.hold_answers = False
    assert "no HAT answers" in failures()[0]
    with pytest.raises(UserError, match="no HAT is fitted"):
        opened(computer)
    computer.edges.close()
    computer.circuit.hold_answers = True
    with opened(computer):  # nothing was left claimed
        pass


def test_safe_off_zeroes_the_holding_pwm_and_fails_if_the_enable_line_is_taken(computer, tmp_path):
    computer.circuit.write_hold(0x14, 0b01)
    computer.taken_pins.add(27)
    with pytest.raises(UserError, match="'GPIO27' is in use"):
        relay_off("a", {"rig": "hat", "options": computer.options}, tmp_path)
    assert not computer.circuit.coils.held_duty.any()


def test_the_structures_are_the_kernel_s():
    checks = {
        "sizeof(struct gpio_v2_line_event)": gpio.EDGE_BYTES,
        "offsetof(struct gpio_v2_line_event, id)": 8,
        "offsetof(struct gpio_v2_line_request, event_buffer_size)": gpio.LINE_REQUEST.size - 28,
        "GPIO_V2_LINE_GET_VALUES_IOCTL": gpio.GET_VALUES,
        "GPIO_V2_LINE_FLAG_INPUT": gpio.INPUT,
        "GPIO_V2_LINE_FLAG_EDGE_RISING | GPIO_V2_LINE_FLAG_EDGE_FALLING": gpio.BOTH_EDGES,
        "I2C_RDWR": kernel.I2C_READ_WRITE,
        "sizeof(struct i2c_msg)": kernel.I2C_MESSAGE.size,
        "sizeof(struct i2c_rdwr_ioctl_data)": kernel.I2C_TRANSFER.size,
    }
    source = [f"#include <{name}.h>" for name in ("stddef", "linux/gpio", "linux/i2c", "linux/i2c-dev")]
    source += [f'_Static_assert(({theirs}) == {ours}, "");' for theirs, ours in checks.items()]
    subprocess.run(["gcc", "-fsyntax-only", "-xc", "-"], input="\n".join(source), text=True, check=True)


def test_the_heartbeat_stops_at_a_deadline_although_its_lease_runs(monkeypatch):
    monkeypatch.setattr(heartbeat, "LEASE_S", 1e6)
    levels, deadlines_s = [], np.full((4, 2), math.inf)[:, 0]
    pin = port._CALLBACK(lambda _context, level, _sample: levels.append(level) or 0)

    def next_levels():
        count = len(levels) + 1  # one may have been on its way
        while len(levels) < count + 4:
            time.sleep(0.01)
        return set(levels[count:])

    address = ctypes.cast(pin, ctypes.c_void_p).value
    with contextlib.closing(heartbeat.Heartbeat(NativePort(address, 0), None, deadlines_s)) as beat:
        beat.renew()
        assert next_levels() == {0.0, 1.0}
        deadlines_s[2] = time.monotonic()
        assert next_levels() == {0.0}


@given(st.floats(45.0, 65.0), st.floats(2e-4, 3e-3), st.booleans(), st.booleans(), st.integers(0, 2**32))
def test_any_detector_gives_the_zeros_despite_chatter_spikes_and_a_lost_edge(hz, width_s, square, inverted, seed):
    random, zeros_s = np.random.default_rng(seed), 1.0 + np.arange(24) / (2.0 * hz)
    if square:  # its threshold makes one level longer than the other
        time_s = zeros_s + 0.25 * width_s * (-1.0) ** np.arange(24)
    else:
        time_s = np.ravel(zeros_s[:, None] + (-0.5 * width_s, 0.5 * width_s))
    chattering, spike_s = random.choice(time_s), zeros_s[random.integers(23)] + 0.25 / hz
    time_s = np.sort([*time_s, chattering - 1e-5, chattering + 1e-5, spike_s, spike_s + 1e-5])
    kind, lost = (np.arange(len(time_s)) + inverted) % 2, random.integers(len(time_s))
    found_s = crossings_s(np.delete(time_s, lost), np.delete(kind, lost))
    assert len(found_s) >= 18
    assert np.all(np.diff(found_s) > 0.0)
    assert np.sum(np.abs(found_s[:, None] - zeros_s).min(axis=1) > 2e-5) <= 1  # a spike that lost an edge is one


@pytest.mark.parametrize("hz", [3.0, 30.0, 400.0])
def test_edges_that_are_no_mains_give_nothing(hz):
    assert len(crossings_s(np.arange(40) / (2.0 * hz), np.arange(40) % 2)) == 0


def test_old_crossings_are_forgotten():
    reading, writing = os.pipe()
    detector = Detector(reading)
    os.write(writing, edges([0.9795, 0.9805, 0.9895, 0.9905]))
    assert (len(detector.crossings_s(1.0)), detector.crossings_s(4.0)) == (2, [])
    os.close(reading)
    os.close(writing)
