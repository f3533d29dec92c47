"""Times two clicks whose ringing overlaps.

Between impacts a relay only rings, in a few modes that a loud click shows. An impact is where the ringing stops
being the continuation of what went before. The gap between two impacts needs no knowledge of the ear's latency.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hushrelay._jit import jit
from hushrelay._relay.loop.rig import Sound

Mode = tuple[float, float]  # frequency in Hz, and decay of the amplitude per second

_MOST_MODES = 10
_PREDICTOR_S, _MOST_TAPS = 2e-3, 120
_TAIL_AFTER_S, _TAIL_S = 1.5e-3, 10e-3
_LEAST_MODE_SHARE = 2e-3
_DECAY_PER_S = (20.0, 3000.0)
_GRID_S = 8e-5
_SEARCH_SHARE = 0.7  # of the window


class Pair(NamedTuple):
    gap_s: float
    clarity: float  # the energy that the less clear of the two explains, over what noise alone would


def _powers(poles: np.ndarray, count: int) -> np.ndarray:
    return np.asarray(np.exp(np.arange(count)[:, None] * np.log(poles)))


def modes_of(click: Sound) -> list[Mode]:
    """The strongest modes of a loud click, by linear prediction of its tail."""
    samples, rate_hz = click.samples - click.samples.mean(), click.rate_hz
    first, taps = (
        int(np.argmax(np.abs(samples))) + round(_TAIL_AFTER_S * rate_hz),
        min(round(_PREDICTOR_S * rate_hz), _MOST_TAPS),
    )
    tail = samples[first : first + round(_TAIL_S * rate_hz)]
    if len(tail) < 4 * taps or not tail.any():
        return []
    rows = sliding_window_view(tail, taps + 1)
    poles = np.roots(np.append(1.0, -np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0][::-1])).astype(complex)
    decay_per_s = -np.log(np.abs(poles) + 1e-300) * rate_hz
    poles = poles[(poles.imag > 0.0) & (decay_per_s > _DECAY_PER_S[0]) & (decay_per_s < _DECAY_PER_S[1])]
    ringing = _powers(poles, len(tail))
    weights = np.linalg.lstsq(np.hstack((ringing.real, ringing.imag)), tail)[0].reshape(2, -1)
    shares = np.sum((ringing.real * weights[0] + ringing.imag * weights[1]) ** 2, axis=0) / np.sum(tail**2)
    logs = [np.log(poles[k]) * rate_hz for k in np.argsort(-shares)[:_MOST_MODES] if shares[k] > _LEAST_MODE_SHARE]
    return [(float(each.imag / (2.0 * np.pi)), float(-each.real)) for each in logs]


@jit
def _correlate(samples: np.ndarray, poles: np.ndarray, result: np.ndarray) -> None:
    """Each mode's correlation with the sound, had it started to ring at each sample."""
    for k in range(len(samples) - 1, -1, -1):
        for mode in range(len(poles)):
            result[k, mode] = samples[k] + poles[mode] * result[k + 1, mode]


def _explained(correlations: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """The energy that a least-squares fit explains, for each row of correlations with the same basis."""
    inverse = np.linalg.inv(gram + 1e-4 * np.diag(np.diag(gram)))
    return np.asarray(np.sum((correlations.conj() @ inverse) * correlations, axis=1).real)


def find_pair(sound: Sound, modes: list[Mode], least_gap_s: float, most_gap_s: float) -> Pair | None:
    """The two onsets, that far apart, from which the modes best explain the sound."""
    rate_hz, samples = sound.rate_hz, sound.samples - sound.samples.mean()
    poles = np.exp([complex(-decay, 2.0 * np.pi * hz) / rate_hz for hz, decay in modes if hz < 0.5 * rate_hz])
    stride = max(round(_GRID_S * rate_hz), 1)
    gaps = range(max(round(least_gap_s * rate_hz / stride), 4), round(most_gap_s * rate_hz / stride) + 1)
    if not len(poles) or not gaps:
        return None
    poles = np.concatenate((poles, poles.conj()))
    every = np.zeros((len(samples) + 1, len(poles)), complex)
    _correlate(samples, poles, every)
    correlations, products = every[::stride], np.outer(poles, poles.conj())
    whole = 1.0 / (1.0 - products)
    alone = _explained(correlations, whole)
    loudest = int(np.argmax(alone[: round(_SEARCH_SHARE * len(alone))]))
    best_energy, best_gap, best_first = -np.inf, 0, 0.0
    for gap in gaps:
        firsts = np.arange(max(loudest - gap - 8, 0), min(loudest + 8, len(alone) - gap))
        if len(firsts):
            between = correlations[firsts] - poles ** (gap * stride) * correlations[firsts + gap]
            early = _explained(between, whole * (1.0 - products ** (gap * stride)))
            at = int(np.argmax(early + alone[firsts + gap]))
            if early[at] + alone[firsts[at] + gap] > best_energy:
                best_energy, best_gap, best_first = early[at] + alone[firsts[at] + gap], gap, early[at]
    if best_gap in (0, gaps[0], gaps[-1]):  # the true gap may lie beyond
        return None
    noise = max(float(np.sum(samples**2)) - best_energy, 1e-30) / len(samples)
    return Pair(
        best_gap * stride / rate_hz, float(min(best_first, best_energy - alone[loudest]) / (noise * len(poles)))
    )
