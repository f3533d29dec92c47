"""A study's figures, as a table."""

import numpy as np

from hushrelay._measure.study.protocol import LEARNING_OPERATIONS, Rows, Study, Trial
from hushrelay._measure.study.runner import Results
from hushrelay._relay.model.relay import Floats

_SPANS = ((1, 10), (11, 20), (11, 40), (21, 40), (41, 60), (201, 250), (241, 250), (251, 260))


def _percentiles(values: Floats) -> str:
    known = values[np.isfinite(values)]
    return " / ".join(f"{value:.3g}" for value in np.percentile(known, (50, 90, 99))) if known.size else "-"


def _mean(values: Floats, style: str = ".1%") -> str:
    known = values[np.isfinite(values)]
    return format(known.mean(), style) if known.size else "-"


def _spans(operations: int) -> list[tuple[int, int]]:
    spans = [span for span in _SPANS if span[1] <= operations]
    if all(last != operations for _, last in spans):
        spans.append((max(operations - (49 if operations > 100 else 9), 1), operations))
    return spans


def _in_time(rows: Rows, study: Study) -> str:
    profiles = [study.request(Trial("", relay + 1, 1)).profile for relay in range(study.relays)]
    making = rows["direction"].flat[0] == b"make"
    limits_ms = 1e3 * np.array([each.contact_limit_s if making else each.release_limit_s for each in profiles], float)
    contact_ms = rows["contact_ms"][..., LEARNING_OPERATIONS:]
    if np.isnan(limits_ms).any() or not np.isfinite(contact_ms).any():
        return "-"
    limit = "their data sheets' times" if np.ptp(limits_ms) else f"{limits_ms[0]:.3g} ms"
    return f"{np.mean(contact_ms <= limits_ms[:, None, None]):.2%} within {limit}"


def _loudest_soft(rows: Rows) -> str:
    impacts = rows["impact_norm"][(rows["method"] != b"standard") & np.isfinite(rows["impact_norm"])]
    return f"{impacts.max():.3g}" if impacts.size else "-"


def summary_table(results: Results) -> list[list[str]]:
    """A header row, then a row for each figure, with a column for each learner and direction."""
    study, series = results.study, results.rows.values()
    table = [["median / 90th / 99th percentile", *results.rows]]
    for column in ("j_norm", "impact_norm"):
        for first, last in _spans(study.operations):
            cells = [_percentiles(rows[column][..., first - 1 : last]) for rows in series]
            table.append([f"{column}, {first}-{last}", *cells])
    table.append(["impact_norm, loudest soft one", *map(_loudest_soft, series)])
    after, settled = f"after {LEARNING_OPERATIONS}", [rows[..., LEARNING_OPERATIONS:] for rows in series]
    for column in ("impact_estimate", "bounce_ms", "parting_norm", "contact_ms", "waited_ms", "peak_a", "arc_mj"):
        table.append([f"{column}, {after}", *(_percentiles(rows[column]) for rows in settled)])
    table.append([f"arc_mj, mean, {after}", *(_mean(rows["arc_mj"], ".3g") for rows in settled)])
    for column in ("timing_error_ms", "phase_error_ms"):
        table.append([f"{column}, either way, {after}", *(_percentiles(np.abs(rows[column])) for rows in settled)])
    if any(np.isfinite(rows["timing_error_ms"]).any() for rows in settled):
        table.append([f"timed, {after}", *(_mean(np.isfinite(rows["timing_error_ms"])) for rows in settled)])
    table.append([f"dropped out, {after}", *(_mean(rows["dropped"]) for rows in settled)])
    table.append([f"standard operations, {after}", *(_mean(rows["method"] == b"standard") for rows in settled)])
    table.append([f"contact in time, {after}", *(_in_time(rows, study) for rows in series)])
    reopened = [rows["reopened"][np.isfinite(rows["reopened"])] for rows in series]
    table.append(["NO opened again", *(f"{each.sum():.0f} of {each.size}" if each.size else "-" for each in reopened)])
    for label, column in (("completed", "completed"), ("fallbacks", "fallback"), ("windows discarded", "discarded")):
        table.append([label, *(f"{rows[column].sum()} of {rows.size}" for rows in series)])
    return [row for row in table if set(row[1:]) != {"-"}]


def as_text(table: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
