"""The faults that switch a coil off."""

from enum import IntEnum


class Fault(IntEnum):
    NONE = 0
    OPEN_COIL = 1
    SHORTED_COIL = 2
    DEAD_ADC = 3
    DEAD_CLOCK = 4
    NOT_SWITCHED = 5
    STUCK_ON = 6
    SHAKEN_OPEN = 7
    RIG_ERROR = 8
    SUPPLY = 9
    BOARD = 10
    LATCHING = 11

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Fault.NONE: "no fault",
    Fault.OPEN_COIL: "next to no current flows: check the coil, its supply, and that the ADC line is not stuck at 0",
    Fault.SHORTED_COIL: "too much current flows: check for a shorted coil, or a profile of another relay",
    Fault.DEAD_ADC: "the current reading is invalid or frozen: check the ADC's wiring and supply",
    Fault.DEAD_CLOCK: "the rig's clock did not advance as its tick promises",
    Fault.NOT_SWITCHED: "the armature did not reach its end, even with a standard pulse: it may be jammed or welded",
    Fault.STUCK_ON: "the coil cannot be switched off, so its load may still be on: check the driver, or cut its supply",
    Fault.SHAKEN_OPEN: "the armature fell out while it was held, for good or too often: raise "
    "hold_share, or look for vibration",
    Fault.RIG_ERROR: "the rig raised an exception",
    Fault.SUPPLY: "the coil's supply is not what it was, so nothing shows where the armature is: check the "
    "supply, or send reset if you have replaced the relay",
    Fault.BOARD: "the board cannot drive or measure this coil",
    Fault.LATCHING: "it seems to be a latching relay, which stays closed without current and cannot be opened by "
    "hushrelay: its load may still be on, so cut that off and fit an ordinary relay",
}
