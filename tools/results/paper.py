"""The paper's own experiment on the reference relay, beside what the paper reports."""

import numpy as np

from hushrelay._relay.model.relay import Direction, Floats
from tools.results.lab import MAKE, Lab
from tools.results.tables import Cell, Row, Table, listed, number

_RELAYS, _REPEATS, _OPERATIONS = 10, 10, 300
_MOST_SETTLED_COST = 0.30
_ALIKE = (0.8, 1.25)  # the ratios at which two figures are called alike


def _width(costs: Floats) -> float:
    return float(np.ptp(np.nanpercentile(costs, (10, 90))))


def _beats_standard_from(costs: Floats, percentile: int) -> int:
    """The operation after which it stays below a standard one's median, before the resistor comes in."""
    louder = np.nonzero(np.nanpercentile(costs[:, :250], percentile, axis=0) >= 1.0)[0]
    return int(louder[-1]) + 2 if louder.size else 1


def claims(lab: Lab) -> Table:
    runs = [
        lab.run("reference", learner, relays=_RELAYS, repeats=_REPEATS, operations=_OPERATIONS, directions=(MAKE,))
        for learner in ("standard", "paper", "voltage")
    ]
    standard, flux, voltage = (run.rows(MAKE, 1)["j_norm"] for run in runs)
    probed, both = runs[1].rows(MAKE, 1), lab.run("reference", "standard", relays=_RELAYS, operations=20)
    cold, warm = np.s_[:, 200:250], np.s_[:, 250:]

    def median(costs: Floats) -> float:
        return float(np.nanmedian(costs))

    first, settled, steps = median(flux[:, 0]), median(flux[cold]), np.abs(np.diff([flux, voltage]))[..., 20:150]
    median_from, loud_from = (_beats_standard_from(flux, percentile) for percentile in (50, 90))
    widths, scatter = (_width(flux[cold]), _width(standard[cold])), (_width(standard[cold]), _width(standard[warm]))
    resistor, plain = (settled, median(flux[warm])), (median(standard[cold]), median(standard[warm]))
    error = 100.0 * np.nanpercentile(np.abs(probed["resistance_est_ohm"] / probed["resistance_ohm"] - 1.0), 99)
    early, late = ([median(costs[:, span]) for costs in (flux, voltage)] for span in (np.s_[:20], np.s_[149:250]))
    step, (making_j, breaking_j) = [*map(median, steps)], (median(both.rows(each)["j"]) for each in Direction)
    found = [
        ("It starts out louder than a standard operation", f"First median: {number(first)}", first > 1.0),
        ("The median beats standard after about 50 operations", f"From {median_from}", 25 <= median_from <= 100),
        ("The 90th percentile does after about 100", f"From {loud_from}", 50 <= loud_from <= 200),
        ("The cost's spread falls", f"10th to 90th, learned / standard: {listed(widths)}", widths[0] < widths[1]),
        (
            "150 Ω in series hardly affects the cost",
            f"Median before / after: {listed(resistor)}",
            _ALIKE[0] < resistor[1] / resistor[0] < _ALIKE[1],
        ),
        ("It makes standard operations quieter", f"Likewise: {listed(plain)}", plain[1] < plain[0]),
        ("It makes them more scattered", f"10th to 90th, before / after: {listed(scatter)}", scatter[1] > scatter[0]),
        ("The resistance estimate shows the step", f"Its error at the 99th: {number(error)} %", error < 1.0),
        (
            "Flux and voltage control are alike at first",
            f"Medians in 1-20: {listed(early)}",
            _ALIKE[0] < early[0] / early[1] < _ALIKE[1],
        ),
        ("Voltage control varies more", f"Median step in 21-150, flux / voltage: {listed(step)}", step[1] > step[0]),
        ("Flux control is quieter from operation 150", f"Medians in 150-250: {listed(late)}", late[0] < late[1]),
        (
            "Making is louder than breaking",
            f"Breaking's J over making's: {number(breaking_j / making_j)}",
            making_j > breaking_j,
        ),
    ]
    falls = [
        Cell(f"Median in 201-250: {number(settled)}", settled <= _MOST_SETTLED_COST),
        Cell("Yes" if settled < 0.5 else "No"),
    ]
    rows = [Row(claim, "", [Cell(figure), Cell("Yes" if agrees else "No")]) for claim, figure, agrees in found]
    rows.insert(0, Row("The cost falls greatly", number(_MOST_SETTLED_COST), falls))
    caption = f"`j_norm` on {lab.units(_RELAYS)}, each learning {_REPEATS} times from new for {_OPERATIONS} operations."
    return Table(caption, ("Simulated here", "Agrees"), rows)
