"""The simulated electronics' side of the loop, for any plant: a drive that acts late, and a clock that stalls.

What reaches a plant is compiled into its caller and never cached here, where an edit to the plant would go unnoticed.
`wire` therefore files the functions that Python calls under the plant's own module, and its cache.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from hushrelay._jit import jit, jit_inline
from hushrelay._relay.loop.port import PORT_OK, SAMPLE_APPLIED, SAMPLE_CURRENT, SAMPLE_TIME
from hushrelay._rigs.clock import PACER, now_ns, wait_for_tick
from hushrelay._rigs.simulated.impacts import IMPACT_FIELDS
from hushrelay._rigs.simulated.sensor import SENSOR_FIELDS, draw_bits, read_current_a

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Integrator = Callable[[Any, float], None]
_TIMES = ("tick_s", "output_delay_s", "pending_s", "next_stall_s", "stall_every_s", "least_stall_s", "most_stall_s")


class Wiring(NamedTuple):
    """What a rig needs of one kind of plant."""

    driver: np.dtype[np.void]
    exchange: Callable[..., int]
    hold: Callable[[Any, float, float, float], None]
    apply_voltage: Callable[[Any, float, float], None]


def _for_any_plant(function: _Function) -> _Function:
    return cast(_Function, register_jitable(error_model="numpy", forceinline=True)(function))


def plant_dtype(own_fields: Sequence[Any]) -> np.dtype[np.void]:
    common = [("time_s", np.float64), ("voltage_v", np.float64), *SENSOR_FIELDS, *IMPACT_FIELDS]
    return np.dtype([*own_fields, *common], align=True)


def driver_dtype(plant: np.dtype[np.void]) -> np.dtype[np.void]:
    reals = [(name, np.float64) for name in ("supply_v", "least_duty", "skew_duty", "pending_v", *_TIMES)]
    return np.dtype([("plant", plant), ("paced", np.int64), ("pacer", PACER), *reals], align=True)


def advance(plant: Any, until_s: float) -> None:
    """For jitted callers: integrate at the present voltage, by the integrator that `wire` was given."""
    raise TypeError("only jitted code can call advance")


def wire(dtype: np.dtype[np.void], integrate: _Integrator, settled_after_s: float) -> Wiring:
    """The electronics around a kind of plant. What lies more than `settled_after_s` into a rest is skipped."""
    driver, record = driver_dtype(dtype), numba.from_dtype(dtype)

    def skipping(plant: Any, until_s: float) -> None:
        if until_s - plant.time_s > settled_after_s:
            integrate(plant, plant.time_s + settled_after_s)
            plant.time_s = until_s
        integrate(plant, until_s)

    def exchange(context: Any, duty: float, sample: Any) -> int:
        return tick(numba.carray(context, 1, driver)[0], duty, sample)

    def hold(drivers: Any, duty: float, now_s: float, until_s: float) -> None:
        hold_duty(drivers[0], duty, now_s, until_s)

    def apply_voltage(plants: Any, voltage_v: float, until_s: float) -> None:
        """Straight on the coil of the one plant in an array."""
        plants[0].voltage_v = voltage_v
        advance(plants[0], until_s)

    overload(advance, strict=False)(lambda plant, until_s: skipping if plant == record else None)
    home = inspect.unwrap(integrate)
    for function in (exchange, hold, apply_voltage):
        function.__module__ = home.__module__
        function.__code__ = function.__code__.replace(co_filename=home.__code__.co_filename)
    return Wiring(driver, exchange, jit(hold), jit(apply_voltage))


@_for_any_plant
def run_until(driver: Any, until_s: float) -> None:
    """Advance the plant, switching to the pending voltage when that falls due."""
    if driver.pending_s <= until_s + 1e-9:
        advance(driver.plant, driver.pending_s)
        driver.plant.voltage_v = driver.pending_v
    advance(driver.plant, until_s)


@jit_inline
def mean_voltage(driver: Any, duty: float) -> float:
    """Over a PWM period. Unequal on and off delays stretch every pulse, but only a duty between 0 and 1 has edges."""
    if 0.0 < duty < 1.0:
        duty = max(duty + driver.skew_duty, 0.0)
    elif -1.0 < duty < 0.0:
        duty = min(duty - driver.skew_duty, 0.0)
    return float(min(max(duty, driver.least_duty), 1.0) * driver.supply_v)


@_for_any_plant
def command(driver: Any, duty: float, now_s: float) -> None:
    """Ask for a duty, which acts after the output delay."""
    if driver.pending_v != driver.plant.voltage_v:  # an early tick must not swallow the command before it
        run_until(driver, driver.pending_s)
    driver.pending_v = mean_voltage(driver, duty)
    driver.pending_s = now_s + driver.output_delay_s


@_for_any_plant
def hold_duty(driver: Any, duty: float, now_s: float, until_s: float) -> None:
    """Between bursts: catch up with `now_s`, set the duty unless it is NaN, and run to `until_s`."""
    run_until(driver, now_s)
    if duty == duty:
        command(driver, duty, now_s)
    run_until(driver, until_s)


@_for_any_plant
def tick(driver: Any, duty: float, sample: Any) -> int:
    """The body of a native port's `exchange`."""
    plant = driver.plant
    if driver.paced:
        command(driver, duty, 1e-9 * now_ns(driver.pacer))
        now_s = 1e-9 * wait_for_tick(driver.pacer)
    else:
        command(driver, duty, plant.time_s)
        now_s = plant.time_s + driver.tick_s
        if driver.most_stall_s > 0.0 and now_s >= driver.next_stall_s:
            now_s += driver.least_stall_s + (driver.most_stall_s - driver.least_stall_s) * draw_bits(plant, 16) / 2**16
            driver.next_stall_s += driver.stall_every_s * (1 + (now_s - driver.next_stall_s) // driver.stall_every_s)
    run_until(driver, now_s)
    sample[SAMPLE_TIME] = now_s
    sample[SAMPLE_CURRENT] = read_current_a(plant)
    sample[SAMPLE_APPLIED] = driver.pending_s
    return PORT_OK
