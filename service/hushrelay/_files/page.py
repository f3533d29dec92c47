"""The pieces of an HTML page that needs nothing else. Each takes text, and gives markup."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile

from hushrelay._relay.loop.rig import Sound

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLICK_EVERY_S = 0.5
_STYLE = """
body { max-width: 64rem; margin: 2rem auto; padding: 0 1rem; font: 15px/1.5 system-ui, sans-serif; color: #17212b }
img { width: 100% } h2 { margin: 2rem 0 .3rem } p { margin: .3rem 0; color: #46525e } .table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
td, th { padding: .2rem .9rem .2rem 0; border-bottom: 1px solid #dbe1e7; text-align: left }
figure { display: inline-block; margin: .4rem 1rem .4rem 0 }
"""


def _data(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def table(header: Sequence[str], body: Iterable[Sequence[str]]) -> str:
    rows = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    rows += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in body]
    return "\n".join(['<div class="table"><table>', *(f"<tr>{row}</tr>" for row in rows), "</table></div>"])


def image(figure: Figure, description: str, dpi: int = 120) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    return f'<img alt="{escape(description)}" src="{_data("image/png", png.getvalue())}">'


def clicks_wav(sound: Sound, peak: float, times: int = 3) -> bytes:
    """A click, a few times over. Those given the same `peak` can be compared by ear."""
    padded = np.pad(0.9 * sound.samples / peak, round(0.5 * _CLICK_EVERY_S * sound.rate_hz))
    wav = io.BytesIO()
    soundfile.write(wav, np.tile(padded, times), round(sound.rate_hz), "PCM_16", format="WAV")
    return wav.getvalue()


def player(wav: bytes, caption: str) -> str:
    audio = f'<audio controls src="{_data("audio/wav", wav)}"></audio>'
    return f"<figure><figcaption>{escape(caption)}</figcaption>{audio}</figure>"


def write_html(path: Path, title: str, markup: Iterable[str], more_style: str = "") -> None:
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>{escape(title)}</title><style>{_STYLE}{more_style}</style><h1>{escape(title)}</h1>",
    ]
    path.write_text("\n".join([*head, *markup, "</html>\n"]), encoding="utf-8", errors="replace")
