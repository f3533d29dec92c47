"""Recordings that were kept, replayed through the fit. Never change their files."""

import pytest

from hushrelay._bringup.explain.modelled import modelled
from hushrelay._bringup.explain.refit import binned, refit
from hushrelay._files.recording.container import read_recording
from support.commands import CHECKOUT

# The most that a model of the earlier operations may miss by: a standard one running freely, and any pulled along.
KEPT = {
    "recording-format-1.hushrec.gz": (0.03, 0.025),  # a simulated cube-12v at 25 kHz
    "recording-format-1-c4ce3d3.hushrec.gz": (0.03, 0.025),  # a simulated slim-24v, as that release wrote it
    "recording-format-2-467a2d6.hushrec.gz": (0.06, 0.025),  # a simulated power-5v with an LED load, at 25 kHz
}


@pytest.mark.parametrize("name", KEPT)
def test_the_fit_predicts_the_operations_that_it_has_not_seen(name):
    recording, (most_free, most_pulled) = read_recording(CHECKOUT / "tests" / "data" / name), KEPT[name]
    lessons = [each for each in refit(recording) if each.before and each.misfit is not None]
    assert len(lessons) >= 2
    for lesson in lessons:
        seen = modelled(lesson.before, binned(recording, lesson.operation))
        assert seen.pulled_miss < most_pulled
        assert seen.free_miss < most_free or lesson.operation.facts.method != "standard"
