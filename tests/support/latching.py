"""Latching relays, which stay closed without current. hushrelay cannot drive them, and must notice that."""

import math
import random

from hushrelay import Drive, Rig
from hushrelay._relay.model.data_sheet import DataSheet, first_guess
from support.mishaps import Breakable
from support.rigs import Tapped


class Clapper(Tapped):
    """A plain relay with a magnet in its yoke, which acts as a current between its drop-out and its pull-in."""

    def __init__(self, seed, form="cube-12v"):
        self._unit = unit = Breakable(form, seed)
        super().__init__(unit.rig)
        self.profile = unit.profile
        self._magnet_duty = random.Random(seed).uniform(0.3, 0.42) * unit.profile.rated_v / self.drive.supply_v
        self.hold(0.0)
        self.rest(0.1)

    @property
    def is_closed(self):
        return self._unit.is_closed

    def exchange(self, duty):
        time_s, current_a = super().exchange(duty + self._magnet_duty)
        rig = self._unit.rig
        return time_s, current_a - self._magnet_duty * rig._drivers["supply_v"][0] / rig._plants["resistance_ohm"][0]

    def hold(self, duty):
        super().hold(duty + self._magnet_duty)


class Rocker(Rig):
    """The armature carries the magnet, which holds it at either end. Its place runs from -1, reset, to 1."""

    profile = first_guess(DataSheet(12.0, 360.0, 0.012))
    drive = Drive(supply_v=17.5, tick_s=4e-5, full_scale_a=0.06, filter_delay_s=0.0, output_delay_s=0.0, real_time=False)

    def __init__(self, seed):
        self._chance = chance = random.Random(seed)
        self._ohm, self._coil_h = 360.0 * chance.uniform(0.9, 1.2), chance.uniform(0.6, 1.2)
        self._magnet_wb, self._knee_wb = chance.uniform(0.012, 0.035), chance.uniform(0.06, 0.09)
        self._tipping_a, self._inertia = self.profile.rated_a * chance.uniform(0.35, 0.55), chance.uniform(0.5e-9, 3e-9)
        self._place, self._speed, self._flux_wb, self._time_s, self._duty = -1.0, 0.0, -self._magnet_wb, 0.0, 0.0
        self.rest(0.05)

    @property
    def is_closed(self):
        return self._place > 0.4

    def exchange(self, duty):
        self._duty, step_s = duty, self.drive.tick_s
        current_a = self._current_a()
        self._flux_wb += step_s * (duty * self.drive.supply_v - self._ohm * current_a)
        self._speed += step_s * self._magnet_wb * (current_a + self._tipping_a * self._place) / self._inertia
        self._place += step_s * self._speed
        if abs(self._place) > 1.0:
            self._place, self._speed = math.copysign(1.0, self._place), -0.2 * self._speed
        self._time_s += step_s
        return self._time_s, self._current_a() + self._chance.gauss(0.0, 2e-5)

    def hold(self, duty):
        self._duty = duty

    def rest(self, duration_s):
        for _ in range(round(min(duration_s, 0.05) / self.drive.tick_s)):
            self.exchange(self._duty)

    def _current_a(self):
        saturation_a = self.profile.rated_a * (self._flux_wb / self._knee_wb) ** 5
        return (self._flux_wb - self._magnet_wb * self._place) / self._coil_h + saturation_a
