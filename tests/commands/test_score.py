import json

import numpy as np
import pytest
import soundfile

from support.commands import assert_refused, hushrelay

CLICK_J = 0.4**2 * 0.008 / 4


def click(rate_hz, at_s=0.2, amplitude=0.4):
    since_s = np.maximum(np.arange(rate_hz) / rate_hz - at_s, 0.0)
    return amplitude * np.sin(2 * np.pi * 1500 * since_s) * np.exp(-since_s / 0.008)


def test_format_rate_depth_and_channels_do_not_change_j(tmp_path):
    files = {
        "mono.wav": (click(48000), 48000, "PCM_16"),
        "8-bit.wav": (click(8000), 8000, "PCM_U8"),
        "biased.wav": (click(192000) + 0.1, 192000, "FLOAT"),
        "opposed.flac": (np.outer(click(96000), (1, -1)), 96000, "PCM_24"),
        "one of six.wav": (np.outer(click(22050), (0, 0, 0, 1, 0, 0)), 22050, "PCM_32"),
        "lossy.ogg": (click(44100), 44100, None),
        "lossy.mp3": (np.outer(click(44100), (1, 1)), 44100, None),
    }
    for name, (samples, rate_hz, subtype) in files.items():
        soundfile.write(tmp_path / name, samples, rate_hz, subtype, compression_level=None if subtype else 0.0)
    scores = json.loads(hushrelay("score", "--json", *files, cwd=tmp_path).stdout)
    assert {score["file"]: score["j"] for score in scores} == pytest.approx(dict.fromkeys(files, CLICK_J), rel=0.08)


def test_each_click_is_listed_and_a_bad_file_does_not_lose_the_others(tmp_path):
    soundfile.write(tmp_path / "two.wav", click(48000) + click(48000, 0.7, 0.2), 48000)
    soundfile.write(tmp_path / "empty.wav", np.zeros(0), 48000)
    result = hushrelay("score", "--json", "missing.wav", "two.wav", "empty.wav", __file__, cwd=tmp_path)
    assert_refused(result, "cannot read missing.wav", "empty.wav holds no samples", "not readable")
    (score,) = json.loads(result.stdout)
    assert [each["j"] for each in score["clicks"]] == pytest.approx([CLICK_J, CLICK_J / 4], rel=0.01)
    assert [each["time_s"] for each in score["clicks"]] == pytest.approx([0.2, 0.7], abs=2e-3)
