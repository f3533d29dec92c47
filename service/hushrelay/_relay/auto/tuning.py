"""Every number by which `auto` was tuned, with its reason. The model's prior is in estimation/parameters.py.

Times count in the unit's own time scale T, which is about how long a standard making takes to seat. Gaps are shares
of the stroke. Speeds are shares of the one speed that would give a standard operation's whole impact energy, so a
speed's square is its loudness. Loudnesses and costs are shares of a standard operation's.
"""

# Estimation
BIN_S = 5e-5  # on the reference relay: coarser bins blur the kinks in the springs
CURRENT_SIGMA = 2e-3  # of a bin, over the holding current: the model's errors, since noise is far smaller
SIGMA_PER_MISFIT, MOST_CURRENT_SIGMA = 4.0, 0.015  # those errors repeat, so the prior must count for more against them
REPLAY_RAD = 28.0  # per T: enough to hold the replayed armature through a sticking contact
OUTLIER_SIGMAS = 3.0  # where the loss turns from square to linear
REBOUND_TIME, REBOUND_WEIGHT = (-0.03, 0.25), 0.3  # about a standard making's impact, whose bounces the model lacks
ODD_MISFIT = 1.3  # times the usual. An operation that fits worse was disturbed, and counts for less
FIRST_TRACES = 12  # fitted together, again and again. Only the loud ones among them show the armature's mass
SEARCHED_TRACES = 6  # up to here, a doubtful fit is searched for again, and operations may stay standard for that
FIRST_STEPS, MOST_STEPS, LATER_STEPS = 22, 5, 2  # of Levenberg-Marquardt. The first are shared among the traces
DOUBTFUL_MISFIT = 4e-3  # a first fit that is worse may be in a false minimum
FORGETTING = 0.97  # per trace, so that about sixteen cycles average out what differs between them
ANCHOR_FORGETTING, LEAST_ANCHOR = 0.997, 0.2  # the first traces give way to wear, but never wholly
MISFIT_FORGETTING = 0.85
SETTLED_OPERATIONS, SETTLED_EVERY = 100, 8  # after these, a quiet relay fits and plans one cycle in four
SPREAD_FORGETTING = 0.9  # per operation in that direction
LEAST_HUM = 2e-4  # of the rated current: less spoils a short probe by under 0.25 %
STRAY_RESISTANCE = 4e-3  # a short probe that is off by more has probably met hum
TORN_LOOSE_GAP = 0.15  # past NO
STUCK_FLUX_SHARE = 0.88  # of the usual flux there: friction alone costs less
WARMING = 0.25  # by which the resistance may yet differ from the few seen, times their number
KEPT_RESISTANCES = 40

# Where the contacts are
PLACE_SIGMA = 0.03  # the least, for a place that only the current has shown
OVERCONFIDENCE = 4.0  # of the fit's own sigmas, since its errors repeat from trace to trace
USELESS_SIGMA = 0.06  # the usual overtravel is a better guess than that
MOST_NO_SIGMA, MOST_NC_SIGMA = 0.05, 0.08
PLACE_VOTES, LEAST_PLACE_VOTES = 7, 3  # the heard places that are kept, and the fewest whose median is believed
HEARD_SIGMAS = (0.012, 0.03)  # the least of a heard place, and the most at which it beats the coil's
SEARCHED_SIGMAS = 3.5  # of the coil's place, about which the contact's click is looked for
LEAST_OVERTRAVEL, MOST_OVERTRAVEL = 0.12, 0.5  # a spark at another gap is not this contact's
LEAST_CLARITY = 3.0  # of the fainter of the two clicks, over noise
FIRST_LISTENS, LISTEN_EVERY = 14, 16  # audible landings in a row at first, and then one in so many
FORGET_VOTES_AFTER = 200  # makings without one, as when the microphone has gone

# Planning
STEPS_PER_TIME = 60
EFFORT_COST = 0.01  # of a flux rate of the rated voltage for one T: it keeps the voltage smooth
DEADLINE_SHARE = {"make": 0.92, "break": 0.86}  # of the data sheet's time. A breaking never makes up for lost time
SUPPLY_SHARE = 0.95  # the rest is for feedback
MOST_OVERDRIVE = 2.2  # times the rated voltage: the model has seen nothing like more, and more is no quieter
REVERSE_SHARE = {"make": 0.2, "break": 0.6}  # likewise, of a reversed supply
DROP_RESERVE = {"make": 0.3, "break": 0.08}  # likewise, of the flux's fall at 0 V
GOOD_COST, WORST_COST = 0.05, 0.9  # no other option is tried after the first; a standard operation replaces the second
LATE_COST = 0.2  # what missing the data sheet's time is worth
UNBRAKED_COST = 0.1  # what the model misses, where sound has shown that it does
SEAT_SIGMA, REST_SIGMA = 0.009, 0.03  # the observer's errors on a relay that repeats itself; the spread adds to them
SCATTER_SIGMAS = {"make": 2.0, "break": 1.0}  # of the spread at the stop. The fit that measures it shares some errors
SEATING_TIME, RESTING_TIME = 1.05, 1.2  # after the contact's deadline, for those least errors
MOST_SEATING_STRETCH = 1.35  # a doubtful seat is crept up to for longer
LONGEST_MAKING_TIME, BREAKING_DELAY_TIME = 1.7, 0.7  # slower is no quieter
SEAT_SPEED, AUDIBLE_SEAT_SPEED, REST_SPEED = 0.018, 0.06, 0.03  # the least, so that friction cannot stall the move
NO_SPEED, NC_SPEED = 0.06, 0.05  # the least, so that a contact closes cleanly
PICKUP_WEIGHT = 0.04  # a blade that is picked up fast still rings when it meets NO
# A making gives up its margins in turn: sigmas by which NO is passed at the deadline, the least slack, and a cost.
MAKING_MARGINS = ((2.1, 1.15, 0.0), (0.8, 1.1, 0.0), (0.0, 1.5, LATE_COST))
CLEAR_OF_NO = 0.06  # a breaking is not braked before this, if it can be helped
BARE_PARTING_SHARE, REVERSED_PARTING_SHARE = 0.7, 2.4  # of a standard breaking's speed through NO
TIMED_SIGMA_S = 2.5e-4  # NO is crossed so fast that the doubt of its place is this much time
TIMED_SPEEDS = (0.2, 0.3)  # the least and the most for that
RUN_UP = 0.25  # a loaded NO is approached without a pause, since it may be nearer than it is thought to be
FOLLOW_THROUGH = 0.6  # of the overtravel. Coil and sound show the first pole to touch, but a load waits for the last
BRISK_SHARE = 1.0  # of a standard making's speed at NO, for a load that cannot be timed
LOUD_RELEASE_COST = 0.15  # a release time that costs more gets a warning

# Feedback
OBSERVER_RAD = {"make": 40.0, "break": 55.0}  # per T. A contact that tears loose needs the second
UNTRIED_OBSERVER_RAD, UNTRIED_DETUNING = 20.0, 2.0  # until the iron has shown how it answers a restless voltage
OBSERVER_RAD_PER_TICK = 0.25
SLOW_TICK_TIME = 0.01  # a tick this long halves the gains
GAP_ERROR, SPEED_ERROR = 0.1, 0.5  # Bryson's rule: as bad as a swing of the whole rated voltage. The second is per T
LEAST_FLUX_GAIN = 5.0  # per T
MOST_DROP, MOST_RISE, LEAST_REACH = 0.12, 0.2, 0.02  # of the flux: linear gains only hold near the path
# Early in a making the current says least of the gap, and eddy currents pass for an armature that is off its path.
APPROACH_GAPS = (0.35, 0.6)
APPROACH_DETUNING, APPROACH_DROP, APPROACH_RISE = 5.0, 0.6, 0.3
BRAKING_SPEED_GAIN, BRAKING_FLUX_GAIN = 12.0, 25.0  # per T: each loop is about twice as fast as the one around it
STOPPING_MARGIN = 1.4  # on the braking that would just stop the armature in the gap left
LEAST_STOPPING_GAP = 0.08  # that gap is never taken for less

# Trust
RECENT_LANDINGS = 7
LOUD, MOST_LOUD = 1.3, 3  # so many recent landings this loud end soft ones for a while
NO_BETTER = 0.9  # as does a median of this much of the method that would take over
FIRST_REST, REST_GROWTH, LONGEST_REST = 2, 8, 4096  # in operations
FORGIVEN_AFTER = 100  # landings
RUN_LENGTH = {"make": 3, "break": 5}  # a run's median is judged. A contact that sticks now and then is no model's fault
WORSE_THAN_PROVEN, LEAST_TROUBLE = 4.0, 0.08  # a run that is this loud goes back to the proven model
AS_GOOD_AS_PROVEN, LEAST_PROOF = 1.5, 0.01  # and one that is this quiet proves the present model
PROOF_AGEING = 1.02  # per landing, since wear can outdate a proof
REVIEWS = (8, 20, 50, 150, 500, 1600)  # the landings at which the median is reviewed
DISAPPOINTING = 0.08  # such a median then starts a fresh search
QUIET = 0.3  # a relay whose median is louder is fitted after every operation
# Braking before NO has parted is tried after so many breakings, if they are this loud, and judged after so many more.
BRAKE_FIRST_REVIEW, BRAKE_FIRST_WORTH_A_TRY, BRAKE_FIRST_TRIES = 10, 0.05, 5
CLEARLY_QUIETER, CLEARLY_LOUDER = 0.7, 1.5  # beyond the scatter of such medians
BRAKE_FIRST_FORGOTTEN_AFTER = 300  # breakings, since wear can change which is better
