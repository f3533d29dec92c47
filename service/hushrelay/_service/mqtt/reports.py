"""The JSON that a node publishes."""

import math
from typing import Any

import numpy as np

from hushrelay._relay.model.relay import Direction, Floats
from hushrelay._relay.result import Outcome
from hushrelay._relay.tutor.wear import coil_temperature_c
from hushrelay._service.mqtt.topics import ALIVE_EVERY_S
from hushrelay._service.switching.dispatcher import Dispatcher
from hushrelay._service.switching.pipeline import Finished
from hushrelay._service.switching.served_relay import ServedRelay

_TRACE_POINTS = 160


def _number(value: float | None, digits: int = 5) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None


def _bins(values: Floats) -> Floats:
    size = max(math.ceil(len(values) / _TRACE_POINTS), 1)
    return values[: len(values) // size * size].reshape(-1, size)


def _series(values: Floats, scale: float) -> list[float | None]:
    """Rounded to four digits of `scale`."""
    rounded = np.round(values, 3 - math.floor(math.log10(scale)))
    return [value if value == value else None for value in rounded.tolist()]


def _timing(outcome: Outcome) -> dict[str, Any] | None:
    timing = outcome.operation.timing
    figures = timing and timing._asdict() | {"contact_s": outcome.contact_estimate_s}
    return figures and {key: value if key == "problem" else _number(value) for key, value in figures.items()}


def telemetry(finished: Finished, outcome: Outcome) -> dict[str, Any]:
    operation = outcome.operation
    return {
        "operation": finished.number,
        "direction": operation.plan.direction,
        "id": finished.move.command_id,
        "method": operation.plan.method,
        "j": _number(outcome.hearing.j),
        "j_norm": _number(outcome.j_norm),
        "impact_estimate": _number(outcome.impact_estimate),
        "sound_problem": outcome.hearing.problem,
        "resistance_ohm": _number(operation.resistance_ohm),
        "completed": operation.completed,
        "fallback": operation.fallback,
        "fault": None if operation.completed else operation.fault.label,
        "learned": outcome.learned,
        "ticks": len(operation.trace.rows) + operation.missed_ticks,
        "missed_ticks": operation.missed_ticks,
        "spoiled": operation.spoiled,
        "timing": _timing(outcome),
        "parameters": {name: _number(value) for name, value in operation.plan.parameters.items()},
        "simulated": finished.relay.config.kind.simulated,
    }


def trace(finished: Finished, outcome: Outcome) -> dict[str, Any]:
    measured, sound, profile = outcome.operation.trace, outcome.hearing.sound, finished.relay.parts.profile
    columns = {
        "time_ms": (1e3 * measured.time_s, 1.0),
        "voltage_v": (measured.voltage_v, profile.rated_v),
        "current_ma": (1e3 * measured.current_a, 1e3 * profile.rated_a),
        "flux_mwb": (1e3 * measured.flux_wb, 1e3 * profile.model.saturation_wb),
        "flux_reference_mwb": (1e3 * measured.flux_target_wb, 1e3 * profile.model.saturation_wb),
    }
    peaks = np.abs(_bins(sound.samples - sound.samples.mean())).max(axis=1) if sound else np.empty(0)
    return {
        "operation": finished.number,
        "direction": outcome.operation.plan.direction,
        **{name: _series(_bins(values).mean(axis=1), scale) for name, (values, scale) in columns.items()},
        "sound": _series(peaks, 0.01),
        "sound_ms": _number(1e3 * len(sound.samples) / sound.rate_hz) if sound else None,
        "timing": _timing(outcome),
    }


def info(relay: ServedRelay) -> dict[str, Any]:
    coil, learning, warnings = relay.coil, relay.learning, relay.warnings()
    temperature_c = coil_temperature_c(relay.resistance_ohm, relay.config.resistance_20c_ohm)
    return {
        "label": relay.config.label or relay.name,
        "simulated": relay.config.kind.simulated,
        "description": relay.config.description,
        "load": relay.config.load,
        "learner": relay.config.learner,
        "method": {direction: relay.method(direction) for direction in Direction},
        "has_baseline": learning.has_baseline,
        "frozen": learning.frozen,
        "training_cycles": relay.training_cycles,
        "training_cycles_left": relay.training_cycles_left,
        "waiting_for": relay.waiting_for,
        "waiting_until": relay.waiting_until and relay.waiting_until.isoformat(timespec="seconds"),
        "operations": relay.operations,
        "loudness_db": None if learning.loudness_db is None else round(learning.loudness_db, 1),
        "steadiness": dict.fromkeys(Direction) | {run.direction: run.figures for run in learning.run.both_ways()},
        "recent": [(each.operation, each.direction, each.level_db, each.heard) for each in learning.run.landings],
        "contact": coil.contact,
        "holding_v": _number(coil.holding_v),
        "resistance_ohm": _number(relay.resistance_ohm),
        "coil_temperature_c": None if temperature_c is None else round(temperature_c, 1),
        "problem": bool(coil.fault or warnings),
        "fault": coil.reason,
        "warnings": warnings,
        "sound_problem": learning.sound_problem,
    }


def health(
    dispatcher: Dispatcher, microphone: dict[str, Any], broker_problems: list[str], run_id: str
) -> dict[str, Any]:
    relays, status = dispatcher.relays.values(), dispatcher.real_time
    faulty = {relay.name: relay.coil for relay in relays if relay.coil.fault}
    faults: list[dict[str, str | None]] = [
        {"relay": name, "fault": coil.fault.label, "reason": coil.reason} for name, coil in faulty.items()
    ]
    faults += [{"relay": None, "fault": "storage", "reason": reason} for reason in dispatcher.storage_problems]
    faults += [{"relay": None, "fault": "broker", "reason": reason} for reason in broker_problems]
    warnings = [{"relay": relay.name, "reason": reason} for relay in relays for reason in relay.warnings()]
    report = {
        "run": run_id,
        "alive_every_s": ALIVE_EVERY_S,
        "relays": list(dispatcher.relays),
        "microphone": microphone,
        "realtime": {"needed": status is not None, **(status._asdict() if status else {"problems": []})},
        "faults": faults,
        "warnings": warnings,
    }
    problems = [f"relay {name!r}: {coil.reason}" for name, coil in faulty.items()] + lasting_problems(report)
    return {"ok": not problems, "problem": problems[0] if problems else None, **report}


def lasting_problems(health: dict[str, Any]) -> list[str]:
    """In words, but for the faults of relays, which are told as they happen."""
    problems = [entry["reason"] for entry in health["faults"] if entry["relay"] is None]
    problems += [*filter(None, [health["microphone"]["problem"]]), *health["realtime"]["problems"]]
    return problems + [f"relay {entry['relay']!r} {entry['reason']}" for entry in health["warnings"]]


def summary(relay: str, report: dict[str, Any]) -> str:
    """One operation's telemetry as a line for people."""
    j_norm = report["j_norm"]
    if not report["completed"]:
        result = f"failed: {report['fault']}"
    elif report["sound_problem"] or not j_norm:
        result = f"not heard: {report['sound_problem'] or 'there is no baseline yet'}"
        if report["impact_estimate"]:
            result += f"; the coil suggests {10.0 * math.log10(report['impact_estimate']):+.0f} dB"
    else:
        loudness_db = 10.0 * math.log10(j_norm)
        result = f"{loudness_db:+5.1f} dB  {'#' * min(max(round(loudness_db + 26.0), 1), 32)}"
    simulated = " (simulated)" if report["simulated"] else ""
    return f"{relay:<6}{simulated} {report['operation']:>5} {report['direction']:<5} {report['method']:<8} {result}"
