"""Reading recordings."""

import re
import shlex
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from hushrelay._errors import UserError
from hushrelay._relay.loop.rig import Sound

MOST_SAMPLES = 60_000_000  # over all channels: ten minutes of 48 kHz stereo
_UNKNOWN_LENGTH = 2**63 - 1  # an encoder that writes to a pipe cannot go back to fill it in
_BLOCK_SAMPLES = 2**20
_TO_CONVERT = {  # what phones and browsers record, by how each starts
    "M4A or MP4": rb"....ftyp",
    "AAC": rb"\xff[\xf0\xf1\xf8\xf9]",
    "WebM or Matroska": rb"\x1a\x45\xdf\xa3",
    "AMR": rb"#!AMR",
    "WMA": rb"\x30\x26\xb2\x75",
}


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read, which fails at the end of a file of unknown length."""

    def seekable(self) -> bool:
        return False


def _refuse_other_formats(path: Path, head: bytes) -> None:
    for name, start in _TO_CONVERT.items():
        if re.match(start, head, re.DOTALL):
            converted = path.with_suffix(".converted.wav" if path.suffix.lower() == ".wav" else ".wav")
            command = shlex.join(("ffmpeg", "-i", str(path.absolute()), str(converted.absolute())))
            raise UserError(f"{path} is {name} audio, which cannot be read; convert it with: {command}")


def _samples(path: Path, file: _Stream) -> NDArray[np.float32]:
    too_long = UserError(f"{path} has more than {MOST_SAMPLES:,} samples; cut it shorter")
    if file.frames != _UNKNOWN_LENGTH and file.frames * file.channels > MOST_SAMPLES:
        raise too_long
    blocks, count = [np.empty((0, file.channels), np.float32)], 0
    while len(block := file.read(_BLOCK_SAMPLES // file.channels, dtype="float32", always_2d=True)):
        blocks.append(block)
        if (count := count + block.size) > MOST_SAMPLES:
            raise too_long
    return np.concatenate(blocks)


def read_audio(path: Path) -> Sound:
    """The loudest channel. A mix would cancel channels of opposite phase, and halve a one-sided recording."""
    try:
        with path.open("rb") as raw:
            if not raw.seekable():
                raise UserError(f"{path} is a pipe; save the recording to a file first")
            _refuse_other_formats(path, raw.read(8))
            raw.seek(0)
            with _Stream(raw) as file:
                channels, rate_hz = _samples(path, file).T, file.samplerate
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    except (soundfile.SoundFileError, TypeError, ValueError) as error:
        cause = getattr(error, "error_string", str(error)).rstrip(".")
        raise UserError(f"{path} is not readable WAV, FLAC, OGG or MP3 audio: {cause}") from None
    if channels.size == 0:
        raise UserError(f"{path} holds no samples")
    if not np.all(np.isfinite(channels)):
        raise UserError(f"{path} holds samples that are not numbers")
    return Sound(max(channels, key=lambda channel: float(channel.var())).astype(np.float64), float(rate_hz))
