"""The board in ngspice, against what the software assumes. `pytest -s` prints the figures."""

from typing import NamedTuple

import numpy as np
import pytest

from hushrelay._rigs.circuit import GATE_TIMEOUT_S
from hushrelay._rigs.converters import CODES
from hushrelay._rigs.hat import design as assumed
from hushrelay._rigs.hat.design import AMPERES_PER_CODE, HOLD_PERIOD_S, PEDESTAL_DUTY, ZERO_CODE
from hushrelay._rigs.linux.registers import PWM_PERIOD_S
from support.spice import NOMINAL, corner, extremes, ranges, simulate

CODE = f"{CODES} * v(ADC_IN) / v(VREF)"
PWM_STEPS = 1250
RAIL_V = 23.6
DRIVE = "header holding gate bridges coil1"
WHOLE = f"{DRIVE} measuring"
QUICK_BRIDGE = corner(low="U1_dead_s U1_stretch_s U1_high_ohm U1_low_ohm", high="C103 C104")
SLOW_BRIDGE = corner(low="C103 C104", high="U1_dead_s U1_stretch_s U1_high_ohm U1_low_ohm")
NOMINAL_BRIDGE = {name: NOMINAL[name] for name in SLOW_BRIDGE}

RAILS = "V3 3V3 0 3.3\nV5 5V 0 5\n.param range_gain=1 read_supply=0"
POWERED = f"{RAILS}\nVm VM 0 {RAIL_V}"
LEVELS = "Vref VREF 0 3.3\nVzero ZERO 0 1.1\nVtrip TRIP 0 3"  # in place of the measuring section
ARMED = f"{POWERED}\nVenable ENABLE 0 3.3\nRalive TIMING 0 1\nVarm ARM 0 pulse(0 3.3 0.1u 10n 10n 0.2u 1)"


class Coil(NamedTuple):
    volts: float
    ohm: float
    gain: int

    @property
    def rated_a(self):
        return self.volts / self.ohm

    def spice(self, amperes="0"):
        """With its armature open, strong eddy currents and 200 pF. It starts at that current."""
        return f"""Vcoil COIL_A1 lead 0
            Rwinding lead core {self.ohm}
            Lwinding core LEG_B1 {1.5e-3 * self.ohm}
            Reddy core LEG_B1 {11 * self.ohm}
            Istart core LEG_B1 pwl(0 0 1u 0 1.5u {amperes})
            Rturns lead turns 20
            Cturns turns LEG_B1 200p"""


COILS = {"5V-200mA": Coil(5, 25, 1), "12V-30mA": Coil(12, 400, 5), "24V-10mA": Coil(24, 2400, 16)}


def pwm(net, share, period_s=PWM_PERIOD_S, start="1u", low=0, high=3.3):
    return f"V{net} {net} 0 pulse({low} {high} {start} 4n 4n {{({share}) * {period_s} - 4n}} {period_s})"


def held(share, coil=1, start="1u"):
    return pwm(f"HOLD_N{coil}", share, HOLD_PERIOD_S, start, 3.3, 0)


def shaped(duty):
    return "\n".join(
        pwm(f"PWM_{leg}", f"{PEDESTAL_DUTY} + max({sign} * {duty}, 0)") for leg, sign in (("A", 1), ("B", -1))
    )


SELECTED = "Vselect SELECT1 0 3.3"


def within(found, least, most):
    return least <= found[0] and found[1] <= most


@pytest.mark.parametrize("gain", [1, 16])
def test_the_readings_scale_zero_and_range_hold_over_every_tolerance(gain):
    step_a = 0.05 / gain
    found = extremes(
        "coil1 measuring",
        f"{RAILS}\n.param range_gain={gain}\nItest SHUNTED1 LEG_A1 0\nVleg LEG_A1 0 0",
        f"""dc Itest {-6 * step_a} {10.01 * step_a} {step_a}
        let code = {CODE}
        let zero_code = code[6]
        let scale = (code[10] - zero_code) * {AMPERES_PER_CODE / gain / (4 * step_a)}
        let least_code = code[0]
        let most_code = code[16]
        let trip_a = (v(TRIP)[6] - v(SENSE1)[6]) * {step_a} / (v(SENSE1)[7] - v(SENSE1)[6])
        print zero_code scale least_code most_code trip_a""",
        "R101 R18 R19 R20 U102_gain U102_offset_v U9_error U9_offset_v U10_offset_v U12_out_v",
    )
    assert abs(found["zero_code"] - ZERO_CODE).max() < assumed.MOST_ZERO_ERROR_CODES / 2
    assert within(found["scale"], 0.97, 1.03)
    assert found["least_code"][1] < assumed.LEAST_CODE
    assert found["most_code"][0] > (assumed.MOST_CODE_AT_UNIT_GAIN if gain == 1 else assumed.MOST_CODE)
    assert within(found["trip_a"], assumed.TRIP_A, 0.37)


def test_the_filter_delays_evenly_and_takes_out_the_pwm_over_every_tolerance():
    found = extremes(
        "coil1 measuring",
        f"{RAILS}\nItest SHUNTED1 LEG_A1 dc 0 ac 1\nVleg LEG_A1 0 0",
        """ac lin 100 1k 100k
        let phase = cph(v(ADC_IN))
        let delay = -phase[0] / (2 * pi * 1k)
        let delay_at_8k = (phase[6] - phase[8]) / (2 * pi * 2k)
        let level = mag(v(ADC_IN))
        let pwm_passed = level[99] / level[0]
        print delay delay_at_8k pwm_passed""",
        "R103 C105 R13 R14 R15 R16 R17 C23 C24 C25 C26 C27",
    )
    for delay in ("delay", "delay_at_8k"):
        assert abs(found[delay] - assumed.FILTER_DELAY_S).max() < 2e-6
    assert within(found["pwm_passed"], 0.0, 0.005)


def test_the_supply_is_read_and_does_no_harm_reversed_or_with_the_pi_off():
    bench = f"{RAILS}\n.param read_supply=1 volts=24\nVsupply SUPPLY 0 {{volts}}\nRcoils VM 0 200"
    analysis = f"op\nlet rail_v = v(VM)\nlet read = {CODE} * {assumed.VOLTS_PER_CODE} / rail_v\nprint rail_v read"
    found = extremes("supply measuring", bench, analysis, "R1 R2 U9_offset_v U10_offset_v U12_out_v")
    assert within(found["read"], 0.993, 1.007)
    assert within(found["rail_v"], 23.5, 23.8)
    (reversed_,) = simulate("supply measuring", bench, analysis, [{"volts": -24}])
    assert abs(reversed_["rail_v"]) < 0.05
    dark = bench.replace("5V 0 5", "5V 0 0")
    (found,) = simulate("supply measuring", dark, "op\nlet fed_a = v(VM, VM_SHARE) / 100k\nprint fed_a")
    assert found["fed_a"] < 0.5e-3


def mean_volts(drive, cases, period_s=PWM_PERIOD_S):
    """Across the terminals, over a period, while the coil carries a steady `amperes`."""
    bench = f"""{ARMED}\n{LEVELS}\n{drive}\n.param duty=0.2 amperes=0
        Icoil COIL_A1 LEG_B1 pwl(0 0 0.5u 0 0.7u {{amperes}})"""
    analysis = f"""tran 100n 21u
        let across = v(COIL_A1, LEG_B1)
        meas tran mean_v avg across from=10u to={10e-6 + period_s}
        print mean_v"""
    return np.array([each["mean_v"] for each in simulate(DRIVE, bench, analysis, cases)])


@pytest.mark.parametrize("bridge", [QUICK_BRIDGE, NOMINAL_BRIDGE, SLOW_BRIDGE], ids=["quick", "nominal", "slow"])
def test_the_probe_is_linear_with_larger_voltages_of_either_sign_whatever_the_dead_time(bridge):
    """With the coil that suffers most, of 5 V and 200 mA. The bend is what the body diodes add in the dead time."""
    coil = COILS["5V-200mA"]
    asked_v = coil.volts * np.array([-1 / 12, 1 / 12, 0.5, 1.0])
    cases = [bridge | {"duty": volts / RAIL_V, "amperes": volts / coil.ohm} for volts in asked_v]
    lost_v = asked_v - mean_volts(f"{SELECTED}\n{shaped('duty')}", cases)
    series_ohm = lost_v / (asked_v / coil.ohm)
    bend_v = lost_v - series_ohm[-1] * asked_v / coil.ohm
    print("\nseries ohm", series_ohm.round(3), "bend v", bend_v.round(4))
    assert 0.5 < series_ohm[-1] / assumed.SERIES_OHM < 2.5
    assert abs(bend_v).max() < RAIL_V / PWM_STEPS


def test_without_the_pedestal_the_probe_would_be_too_short_a_pulse():
    cases = [{"duty": 5 / 12 / RAIL_V}, {"duty": PEDESTAL_DUTY}]
    probe_v, shortest_v = mean_volts(f"{SELECTED}\n{pwm('PWM_A', 'duty')}", cases)
    assert abs(probe_v) < 0.01
    assert shortest_v == pytest.approx(PEDESTAL_DUTY * RAIL_V, rel=0.1)


def test_a_held_coil_gets_its_voltage_within_a_few_per_cent():
    cases = [
        bridge | {"duty": 54 / 256, "amperes": amperes}
        for bridge in (QUICK_BRIDGE, NOMINAL_BRIDGE, SLOW_BRIDGE)
        for amperes in (0.01, 0.2)
    ]
    light_v, heavy_v = mean_volts(held("duty"), cases, HOLD_PERIOD_S).reshape(3, 2).T
    series_ohm = (light_v - heavy_v) / 0.19
    error_v = light_v + 0.01 * series_ohm - 54 / 256 * RAIL_V
    print("\nseries ohm", series_ohm.round(3), "error v", error_v.round(3))
    assert abs(error_v).max() < 0.22
    assert series_ohm.max() < 2.6


@pytest.mark.parametrize("coil", COILS.values(), ids=COILS)
def test_while_switching_200_pf_the_adc_reads_the_mean_current(coil):
    duty = min(coil.volts / RAIL_V, 0.5)  # where the ripple is largest
    start_a = duty * RAIL_V / (coil.ohm + assumed.SERIES_OHM)
    (found,) = simulate(
        WHOLE,
        f"{ARMED}\n.param range_gain={coil.gain}\n{SELECTED}\n{shaped(duty)}\n{coil.spice(start_a)}",
        f"""tran 100n 101u
        let code = {CODE}
        let read_a = (code - code[0]) * {AMPERES_PER_CODE / coil.gain}
        let bias_a = v(SHUNTED1) / 240k
        let winding_a = v(lead, core) / {coil.ohm}
        meas tran mean_read_a avg read_a from=81u to=101u
        meas tran ripple_a pp read_a from=91u to=101u
        meas tran mean_a avg winding_a from=60u to=80u
        meas tran mean_bias_a avg bias_a from=60u to=80u
        meas tran highest_v max v(GAINED)
        meas tran lowest_v min v(GAINED)
        meas tran armed_v min v(ARMED1) from=1u to=101u
        let error = (mean_read_a - mean_a - mean_bias_a) / {coil.rated_a}
        let ripple = ripple_a / {coil.rated_a}
        print error ripple highest_v lowest_v armed_v""",
    )
    print("\n", found)
    assert abs(found["error"]) < 1e-3
    assert found["ripple"] < 1.5e-3
    assert 0.3 < found["lowest_v"] < found["highest_v"] < 3.0
    assert found["armed_v"] > 3.0


@pytest.mark.parametrize(
    ("drive", "to", "duties"),
    [
        (held("duty"), "LEG_B1", (16 / 256, 24 / 256, 54 / 256, 0.999)),
        (held("duty"), "0", (16 / 256, 0.5)),
        (f"{SELECTED}\n{shaped('duty')}", "LEG_B1", (0.04, 0.88)),
    ],
    ids=["held", "held and to ground", "shaped"],
)
def test_a_short_at_any_duty_closes_its_own_latch_before_the_bridge_is_stressed(drive, to, duties):
    slowest = corner(low="L101_henry R101 U1_high_ohm U1_low_ohm", high="U8_delay_s U1_stretch_s")
    bench = f"""{ARMED}\n{LEVELS}\n.param duty=0.5\n{drive}\n{held(0.5, coil=2)}
        Vshort COIL_A1 {to} 0\nRother COIL_A2 LEG_B2 400"""
    analysis = """tran 100n 45u
        let shunt_a = abs(v(LEG_A1, SHUNTED1)) / 0.2673
        meas tran peak_a max shunt_a
        meas tran closed_s when v(OFF1)=1.65 rise=last
        meas tran driven_v max v(IN_A1) from=30u to=45u
        meas tran other_v avg v(COIL_A2) from=30u to=40.31u
        print peak_a closed_s driven_v other_v"""
    cases = [slowest | {"duty": duty} for duty in duties]
    found = ranges(simulate(f"{DRIVE} coil2", bench, analysis, cases))
    assert within(found["peak_a"], 0.35, 1.8)
    assert within(found["closed_s"], 1e-6, 25e-6)
    assert within(found["driven_v"], 0.0, 0.1)
    assert within(found["other_v"], 11.0, 12.0)


def test_the_largest_coil_does_not_trip_though_cold_and_on_the_whole_supply():
    coil = Coil(5, 25 * 0.9 * 0.92, 1)
    bench = f"{ARMED}\n{LEVELS}\n{SELECTED}\n{shaped(0.88)}\n{coil.spice(coil.rated_a)}"
    analysis = "tran 100n 21u\nmeas tran top_v max v(SENSE1)\nprint top_v"
    (found,) = simulate(DRIVE, bench, analysis, [corner(high="R101 U102_gain")])
    assert 2.6 < found["top_v"] < 3.0


def test_the_hand_over_costs_less_than_one_pulse_at_any_phase():
    duty, period_s = 54 / 256, HOLD_PERIOD_S
    bench = f""".param at=15u late=0\n{ARMED}\n{LEVELS}\n{shaped(duty)}\n{held(duty, start="{1u + late}")}
        Vselect SELECT1 0 pulse(0 3.3 {{at}} 4n 4n 22u 1)\nRcoil COIL_A1 LEG_B1 167"""
    analysis = f"""tran 100n 60u
        let across = v(COIL_A1, LEG_B1)
        meas tran mean_v avg across from=0.5u to={0.5e-6 + 5 * period_s}
        let pulses = (mean_v / {duty * RAIL_V} - 1) * 5
        print pulses"""
    cases = [{"at": at_s, "late": late_s} for at_s in (11.5e-6, 14e-6, 19e-6) for late_s in (0.0, 5e-6)]
    found = ranges(simulate(DRIVE, bench, analysis, cases))
    assert within(found["pulses"], -1.2, 1.2)


def steps(net, *edges_ms):
    """Low at first, and changing at each of these times."""
    points = (f"{at}m {3.3 * (index % 2)} {at + 0.001}m {3.3 * (1 - index % 2)}" for index, at in enumerate(edges_ms))
    return f"V{net} {net} 0 pwl(0 0 {' '.join(points)})"


def test_the_gate_is_closed_at_boot_and_stays_closed_after_a_lapse_until_it_is_armed_again():
    """The heartbeat sticks high at 70 ms and returns at 200 ms. ARM sticks high from 40 to 240 ms."""
    bench = "\n".join(
        (
            *(POWERED, LEVELS, "Vhold HOLD_N1 0 0", "Rcoil COIL_A1 LEG_B1 1k", steps("ENABLE", 1, 270)),
            steps("BEAT", *range(10, 71, 10), *range(190, 280, 10)),
            steps("ARM", 5, 6, 40, 240, 250),
        )
    )
    found = extremes(
        DRIVE,
        bench,
        """tran 0.5m 280m
        meas tran opened when v(COIL_A1)=12 rise=1
        meas tran closed when v(COIL_A1)=12 fall=1
        meas tran reopened when v(COIL_A1)=12 rise=2
        meas tran disabled_v find v(COIL_A1) at=272m
        let timeout = closed - 70m
        print opened timeout reopened disabled_v""",
        "R10 C7 U5_factor",
    )
    assert within(found["opened"], 0.040, 0.041)
    assert within(found["timeout"], *GATE_TIMEOUT_S)
    assert within(found["reopened"], 0.250, 0.251)
    assert within(found["disabled_v"], -0.1, 0.1)
