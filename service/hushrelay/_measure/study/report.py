"""Writes a study's files: the CSV, sounds to listen to, and one HTML page that needs nothing else."""

import csv
import math
from html import escape
from pathlib import Path

import numpy as np

from hushrelay._files import page
from hushrelay._measure.study.conclusion import conclusions, yardstick
from hushrelay._measure.study.plain import COMPARATORS
from hushrelay._measure.study.protocol import ROW, file_stem
from hushrelay._measure.study.runner import Results
from hushrelay._measure.study.summary import summary_table
from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.model.relay import Load
from hushrelay._rigs.kinds import kind_of

_STYLE = """
img, table { max-width: 44rem } .conclusion { font-size: 1.1rem; color: inherit; margin: .7rem 0 }
table { width: 100%; margin-top: 1rem; table-layout: fixed; white-space: normal; font-size: .9rem }
"""


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return value.decode() if isinstance(value, bytes) else value


def write_csv(results: Results, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["learner", "relay", "repeat", "operation", *(ROW.names or ())])
        for trial in results.study.trials():
            names = [results.study.series_name(trial.learner, direction) for direction in results.study.directions]
            series = [results.rows[name][trial.relay - 1, trial.repeat - 1].tolist() for name in names]
            for number, cycle in enumerate(zip(*series, strict=True), 1):
                writer.writerows([*trial, number, *map(_cell, row)] for row in cycle)


def write_sounds(results: Results, folder: Path) -> list[Path]:
    """A standard click and each learner's, all at one gain so that they can be compared by ear."""
    study = results.study
    number = study.example_operations[0]
    examples = {name: results.examples[study.series_name(name, study.directions[0])] for name in study.learners}
    plain = ("standard", *COMPARATORS)
    chosen = {"before": next(iter(examples.values()))[0]}
    chosen |= {f"after-{file_stem(name)}": found[number] for name, found in examples.items() if name not in plain}
    sounds: dict[str, Sound] = {name: each.sound for name, each in chosen.items() if each.sound}
    peak = max((float(np.max(np.abs(sound.samples))) for sound in sounds.values()), default=0.0) or 1.0
    for name, sound in sounds.items():
        (folder / f"{name}.wav").write_bytes(page.clicks_wav(sound, peak))
    return [folder / f"{name}.wav" for name in sounds]


def describe(results: Results) -> str:
    study = results.study
    source = "Simulated" if kind_of(study.rig).simulated else f"From the rig {study.rig}"
    if not kind_of(study.rig).simulated and not results.real_time:
        source += ", in simulated time"
    details = [f"{key} {Path(str(value)).name}" for key, value in study.options.items()]
    if study.profile.load is not Load.NONE:
        details.append(f"load {study.profile.load}")
    if study.profile.hold_share < 1.0:
        details.append(f"held at {study.profile.hold_share:.0%} of the rated voltage")
    if study.room:
        details.append(f"room noise {study.room.name} at {study.room.level:.0%} of a standard click")
    directions = " and ".join(study.directions)
    size = f"{study.relays} relays x {study.repeats} repeats x {study.operations} {directions} operations"
    return ", ".join([f"{source}: {size}", f"seed {study.seed}", *details]) + "."


def write_page(results: Results, sounds: list[Path], path: Path) -> None:
    from hushrelay._measure.study.figures import figures  # matplotlib stays out of the workers' memory

    header, *body = summary_table(results)
    parts = [f'<p class="conclusion">{escape(sentence)}</p>' for sentence in conclusions(results)]
    parts.append(f"<p>{escape(describe(results))} {escape(yardstick(results))}</p>")
    if sounds:
        number = results.study.example_operations[0]
        parts.append(f"<h2>Listen</h2><p>A plain click, and each learner's in operation {number}, at one volume.</p>")
        parts += [page.player(sound.read_bytes(), sound.name) for sound in sounds]
    for title, caption, figure in figures(results):
        parts.append(f"<h2>{escape(title)}</h2><p>{escape(caption)}</p>{page.image(figure, title, dpi=170)}")
    parts += [
        "<h2>All the figures</h2><p>j_norm is a click's sound energy over that of the same relay's standard"
        " operations, and impact_norm is the same ratio from true impact speeds: 0.01 is 20 dB quieter. The protocol"
        " follows Serrano-Seco et al., IEEE Trans. Ind. Electron. 70(12), 2023.</p>",
    ]
    for column, name in enumerate(header[1:], 1):
        parts.append(page.table((name, header[0]), [(row[0], row[column]) for row in body if row[column] != "-"]))
    page.write_html(path, "hushrelay study", parts, _STYLE)
