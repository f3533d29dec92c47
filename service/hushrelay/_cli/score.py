"""`hushrelay score`."""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any

from hushrelay._errors import UserError
from hushrelay._files.audio import read_audio
from hushrelay._relay.sound.cost import cost, find_clicks
from hushrelay._service.progress import progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="WAV, FLAC, OGG or MP3")
    parser.add_argument("--json", action="store_true", help="print a list with every click of each file")


def _score(path: Path) -> dict[str, Any]:
    sound = read_audio(path)
    clicks = find_clicks(sound)
    return {
        "file": str(path),
        "j": max(click.j for click in clicks),
        "j_whole_file": cost(sound),
        "rate_hz": sound.rate_hz,
        "clipped": bool(abs(sound.samples).max() >= 0.999),
        "clicks": [click._asdict() for click in clicks],
    }


def _line(score: dict[str, Any], first_j: float) -> str:
    relative = f"{10.0 * math.log10(score['j'] / first_j):+6.1f} dB" if score["j"] > 0.0 < first_j else " " * 9
    name = score["file"] if score["file"].isprintable() else ascii(score["file"])
    return f"{score['j']:.4e}  {relative}  {len(score['clicks']):>6}  {name}{'  (clipped)' * score['clipped']}"


def run(arguments: argparse.Namespace) -> int:
    scores = []
    for number, path in enumerate(arguments.files, 1):
        try:
            with progress(f"Scoring file {number} of {len(arguments.files)}"):
                scores.append(_score(path))
        except UserError as error:
            print(f"hushrelay: {error}", file=sys.stderr)
    if arguments.json:
        print(json.dumps(scores, indent=2))
    elif scores:
        print("J, loudest   vs first  clicks  file", *(_line(score, scores[0]["j"]) for score in scores), sep="\n")
    return 0 if len(scores) == len(arguments.files) else 2
