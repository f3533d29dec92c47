"""Each cause that a verdict can name, in words: what it is, and what to do about it."""

from typing import NamedTuple

from hushrelay._relay.learner import WhyStandard


class Wording(NamedTuple):
    title: str
    advice: str = ""


_SUPPLY = (
    "Measure the supply while the relay switches. It should match supply_v, at about 1.45 times the coil's rating."
)
CAUSES = {
    "quiet": Wording("Quiet"),
    "softened": Wording(
        "Softened, but still audible",
        "Nothing in the recording is wrong. Landings vary, and may improve with use.",
    ),
    "unsteady": Wording(
        "Unsteady: some clicks are much louder than the rest",
        "Something differs from one operation to the next. Run `hushrelay commission`, which measures the supply and"
        " the sensor, and see that the relay is firmly mounted, away from other relays and from wires that carry load.",
    ),
    "lapse": Wording(
        "Quiet as a rule, but the latest click was loud",
        "One alone needs no cure. If more follow, record again, and the report will look for what they share.",
    ),
    "release": Wording(
        "The release time that was asked for leaves no room for a soft opening",
        "Remove release_s from the config, or raise it to what your load really needs. A data sheet's figure is for a"
        " coil with no diode, whose current stops at once. Only a drive that can reverse is both that fast and quiet.",
    ),
    "load": Wording(
        "The contacts came before silence",
        "That is on purpose, since a slow touch wears contacts under load."
        " With mains, check the zero-crossing detector.",
    ),
    "check": Wording("Nothing moved"),
    "jam": Wording(
        "The armature did not arrive",
        "Take the load off, and see whether the relay is jammed or its contacts are welded. Check the supply too."
        " If you have replaced the relay, send `reset`: the new one is being checked against the old one's signals.",
    ),
    "fault": Wording("A fault switched the coil off", "Mend that first. `hushrelay commission` tests the board."),
    "standard": Wording("A standard operation, which is never quiet"),
    "retreat": Wording(
        "It has gone back to standard operations",
        "It tries soft landings again by itself. Mend what made them loud, and send `reset` to start at once.",
    ),
    "fallback": Wording(
        "The soft move fell short",
        "The relay still switched. If this happens often, look for something that rubs, or a supply that sags.",
    ),
    "room": Wording(
        "The room was loud, not the relay",
        "Move the microphone nearer to the relay or away from the noise, and then send `baseline`.",
    ),
    "stall": Wording(
        "The control loop stalled",
        "Something else took the loop's processor core. Run `hushrelay doctor`, and do what it says about real time.",
    ),
    "slow_loop": Wording("The control loop is too slow for this relay", "Raise the rig's rate, or use a faster board."),
    "supply": Wording("The supply is too low to steer with", _SUPPLY),
    "changed": Wording(
        "The relay no longer behaves as it was learned",
        "If you replaced the relay or changed the circuit, send `reset`. If not, check that the supply is steady and"
        " that nothing rubs.",
    ),
    "disturbed": Wording(
        "It did not move quite as the model foresaw",
        "That improves as it learns. If it stays, look for a supply that wavers, or a magnet or loaded wire nearby.",
    ),
    "model": Wording(
        "The model misses the current",
        "Look in the plot for hum, steps or clipping in the measured current, and run `hushrelay commission`. If the"
        " current is clean, the model does not suit this relay: please attach this recording to a bug report.",
    ),
    "young": Wording("It is still learning this relay", "Switch it some more, or train it."),
    "searching": Wording(
        "This learner searches by trial and error",
        'That takes hundreds of operations, and works only if the profile fits the relay. Try learner = "auto".',
    ),
    "unseen": Wording(
        "It sounded loud, though the coil shows a soft landing",
        "Listen to it below. It may be a knock in the room, a rattle, or a contact's bounce, which the coil cannot"
        " show. If the microphone or its gain has changed, send `baseline`.",
    ),
    "unheard": Wording("How loud it was is not known", "Check the microphone with `hushrelay doctor`."),
    "unexplained": Wording("Loud, for no reason that the recording shows", "Please attach it to a bug report."),
}

# Each is the reason, and then the advice.
WHY_STANDARD: dict[str | None, tuple[str, str]] = {
    WhyStandard.LEARNER: ('The config has learner = "standard".', 'Set learner = "auto".'),
    WhyStandard.BASELINE: (
        "The service first needs to hear three plain clicks each way, to know what loud is.",
        "Switch it some more, in a quiet room.",
    ),
    WhyStandard.DEAF: (
        "The service has heard nothing, and this learner learns only by sound.",
        'Connect a microphone, or set learner = "auto", which does without.',
    ),
    WhyStandard.LOST_CLICK: (
        "The microphone had lost the soft clicks, and a loud one is used to find them again.",
        "If this happens often, fix the microphone nearer to the relay and send `baseline`.",
    ),
    WhyStandard.FROZEN: ("Learning was frozen before it had a soft plan.", "Send `resume`."),
    WhyStandard.NO_MODEL: (
        "There is no model of this relay yet: that takes one clean closing and one opening.",
        "Switch it some more. If this stays, check that the data sheet's figures are this relay's.",
    ),
    WhyStandard.DOUBTFUL_MODEL: (
        "The first model fits the current poorly, so the service is taking a second look.",
        "Switch it some more.",
    ),
    WhyStandard.NO_PATH: (
        "The planner found no move that lands more softly than a standard one.",
        "Check the supply, and that operate_s is not shorter than the data sheet's.",
    ),
    None: ("Operations came faster than learning, so no soft plan was ready.", "Leave more time between them."),
}
