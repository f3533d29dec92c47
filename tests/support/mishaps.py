"""Simulated relays of every form, whose armatures can be jammed, blocked and welded."""

import contextlib
import math

from hushrelay import RigRequest
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._rigs.catalogue import open_rig
from support.relays import profile_of
from support.solid_core import KINDS, SolidCoreRig

SATURATING = " saturating"  # after a form's name


class Breakable:
    """Gaps run from 0 when seated to 1 at rest."""

    def __init__(self, form, seed, profile=None, run_seed=0, **options):
        name = form.removesuffix(SATURATING)
        if name in KINDS:
            self.profile = profile or first_guess(KINDS[name].sheet)
            request = RigRequest(
                name=name, profile=self.profile, unit_seed=seed, run_seed=run_seed, options={"kind": name}
            )
            self.rig = SolidCoreRig(request)
        else:
            self.profile = profile or profile_of(name)
            request = RigRequest(
                name=name,
                profile=profile_of(name),
                unit_seed=seed,
                run_seed=run_seed,
                options={"population": name, **options},
            )
            self.rig = open_rig("simulated", request)
        self._plants = plants = self.rig._plants
        if name != form:  # twice the ampere-turns for the same readings, as a winding of thicker wire would give
            self.rig._drivers["supply_v"] *= 2.0
            plants["sensor_gain"] *= 0.5
        self._supply_v = self.rig._drivers["supply_v"][0]
        self.has_blade = "armature" in plants.dtype.names
        if self.has_blade:
            armature, blade = plants["armature"][0].copy(), plants["blade"][0]
            self._seat_rad, self._rest_rad = armature["closed_rad"], armature["open_rad"]
            blade_nm = blade["preload_nm"] + blade["spring_nm_per_rad"] * (blade["open_rad"] - blade["closed_rad"])
            no_rad = blade["closed_rad"] - blade_nm / plants["push_nm_per_rad"][0]
        else:
            self._seat_rad, self._rest_rad, no_rad = 0.0, plants["theta_max_rad"][0], plants["theta_no_rad"][0]
        self.no_gap = self._gap_at(no_rad)
        self._friction_nm = self._body["friction_nm"][0]
        self._is_welded = False
        self._stops, self._operating = None, self.rig._operating
        self.rig._operating = self._confined

    @property
    def gap(self):
        return self._gap_at(self._body["angle_rad" if self.has_blade else "theta_rad"][0])

    @property
    def is_closed(self):
        return self._is_welded or self.gap <= self.no_gap + 1e-6

    def jam(self, gap):
        self._confine(gap, gap + 1e-7 * self.has_blade)

    def block(self, gap):
        """It closes no further than this. The paper's plant has no stop to move, so there it jams."""
        self._confine(gap, 1.0 if self.has_blade else gap)

    def hold_back(self, gap):
        """It opens no further than this."""
        if not self.has_blade:
            self._body["theta_rad"] = self._rest_rad
        self._confine(0.0 if self.has_blade else gap, gap)

    def weld(self):
        """The armature still falls back through its overtravel. With a load, its current goes on."""
        if hasattr(witness := self.rig.witness(), "weld"):
            witness.weld()
            self._is_welded = True
        else:
            self.hold_back(self.no_gap)

    def mend(self):
        self._confine(0.0, 1.0)
        self._stops = None
        if self._is_welded:
            self._is_welded = False
            self.rig.witness().weld(False)

    def shake(self):
        """Throw the armature back to rest."""
        stops = self._stops
        self.jam(1.0)
        self.rig.rest(0.1 * self.profile.time_scale)
        self._confine(*stops) if stops else self.mend()

    def set_supply(self, share):
        """Of what it was at first. The rig is not told."""
        drivers = self.rig._drivers
        self.rig.hold(math.nan)
        duty = drivers["pending_v"][0] / drivers["supply_v"][0] - drivers["skew_duty"][0] * (
            drivers["pending_v"][0] > 0
        )
        drivers["supply_v"] = max(share, 1e-6) * self._supply_v
        self.rig.hold(duty)

    def stall(self, least_s=0.0, most_s=0.0, every_s=1.0):
        drivers = self.rig._drivers
        drivers["least_stall_s"], drivers["most_stall_s"], drivers["stall_every_s"] = least_s, most_s, every_s

    def stall_once(self, duration_s, after_s):
        """Counted from now."""
        self.stall(duration_s, duration_s, 1e6)
        self.rig._drivers["next_stall_s"] = self._plants["time_s"][0] + after_s

    @property
    def _body(self):
        return self._plants["armature"] if self.has_blade else self._plants

    def _gap_at(self, angle_rad):
        return float((angle_rad - self._seat_rad) / (self._rest_rad - self._seat_rad))

    def _confine(self, least_gap, most_gap):
        self.rig.hold(math.nan)
        self._stops = (least_gap, most_gap)
        self._apply()

    def _apply(self):
        if self._stops is None:
            return
        least_rad, most_rad = (self._seat_rad + gap * (self._rest_rad - self._seat_rad) for gap in self._stops)
        body = self._body
        if self.has_blade:
            # The return spring is counted from the back stop, and must not change with it.
            body["preload_nm"] += body["spring_nm_per_rad"] * (body["open_rad"] - most_rad)
            body["closed_rad"], body["open_rad"] = least_rad, most_rad
            body["angle_rad"] = body["angle_rad"].clip(least_rad, most_rad)
        else:
            body["theta_rad"] = body["theta_rad"].clip(least_rad, most_rad)
            body["friction_nm"] = 1e3 if least_rad == most_rad else self._friction_nm

    @contextlib.contextmanager
    def _confined(self):
        """A rig sets its stops and springs afresh after each operation."""
        try:
            with self._operating():
                yield
        finally:
            if self._stops and self.has_blade:
                angle_rad = self._body["angle_rad"][0]
                self._apply()
                self._body["angle_rad"] = min(angle_rad, self._body["angle_rad"][0])
