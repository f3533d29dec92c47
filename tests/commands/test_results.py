"""`make results`, on one relay that is switched plainly, and so misses every target of quietness."""

import re
import shutil

import numpy as np
import pytest

from hushrelay._errors import UserError
from support.commands import CHECKOUT
from tools.results import command, lab
from tools.results.sections import HELD_OUT_SECTIONS, SECTIONS
from tools.results.tables import Cell, Figure, spread, tabulate

PAGE = CHECKOUT / "docs" / "results.md"
HELD_OUT_PAGE = PAGE.with_name("held-out.md")
TABLE = re.compile(r"<!-- results: (\S+) -->\n(.*?)<!-- end -->", re.S)


class PlainLab(lab.Lab):
    def __init__(self, folder, most_relays, _types):
        super().__init__(folder, most_relays, ("power-5v",))

    def run(self, population, learner="auto", **design):
        return super().run(population, "plain" if learner == "plain" else "standard", **design)


def test_the_page_has_a_place_for_each_section():
    assert sorted(name for name, _ in TABLE.findall(PAGE.read_text())) == sorted(SECTIONS)
    assert sorted(name for name, _ in TABLE.findall(HELD_OUT_PAGE.read_text())) == sorted(HELD_OUT_SECTIONS)


def missed_cells(page):
    for name, text in TABLE.findall(page.read_text()):
        heading, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()[2:])
        for row in rows:
            for column, cell in zip(heading, row, strict=True):
                if cell.endswith(", missed**"):
                    yield f"{name}: {row[0]}; {column}"


def test_the_known_misses_are_those_that_the_pages_show():
    assert command.known_misses() == {*missed_cells(PAGE), *missed_cells(HELD_OUT_PAGE)}


def without_studies(monkeypatch, folder, measure):
    """Makes `installed` a table of one row that `measure` fills. Returns the arguments that run it on a copy."""
    monkeypatch.setitem(SECTIONS, "installed", lambda lab: tabulate("Made up.", lab.types, [Figure("Making", measure)]))
    for page in (PAGE, HELD_OUT_PAGE):
        (folder / "docs").mkdir(exist_ok=True)
        shutil.copy(page, folder / "docs")
    monkeypatch.chdir(folder)
    return ["installed"]


@pytest.mark.parametrize(
    ("met", "is_known", "status", "told"),
    [
        (False, False, 1, "Missed: "),
        (False, True, 0, "Known miss: "),
        (True, True, 0, "Now met, so take it out of known.txt: "),
        (UserError("it broke"), True, 1, "Missed: "),
    ],
)
def test_only_a_new_miss_fails(tmp_path, monkeypatch, capsys, met, is_known, status, told):
    def measure(name):
        if name == "power-5v" and isinstance(met, UserError):
            raise met
        return Cell("0.5", met or name != "power-5v")

    place = "installed: Making; `power-5v`"
    monkeypatch.setattr(command, "KNOWN_MISSES", tmp_path / "known.txt")
    command.KNOWN_MISSES.write_text(f"led: Making; `power-5v`\n{place * is_known}\n")
    assert command.main(without_studies(monkeypatch, tmp_path, measure)) == status
    about_cells, _ = capsys.readouterr().out.split("\n\n")[-1].splitlines()
    assert about_cells.startswith(f"{told}{place}: ")


def test_the_held_out_relay_is_measured_only_when_asked_and_on_a_page_that_says_when(tmp_path, monkeypatch):
    measured = []
    arguments = without_studies(monkeypatch, tmp_path, lambda name: measured.append(name) or Cell("0.5"))
    page, held_out_page = (tmp_path / "docs" / each.name for each in (PAGE, HELD_OUT_PAGE))
    assert command.main(arguments) == 0
    assert measured == ["power-5v", "two-pole-24v", "contactor-24v"]
    assert held_out_page.read_text() == HELD_OUT_PAGE.read_text()

    before = page.read_text()
    assert command.main([*arguments, "--held-out"]) == 0
    assert measured[3:] == ["automotive-12v"]
    assert page.read_text() == before
    tables = dict(TABLE.findall(held_out_page.read_text()))
    assert "Made up." in tables["installed"]
    assert all(re.match(r"Measured on [\d-]{10}, with release \d", text) for text in tables.values())


def test_it_rewrites_only_the_tables_named_fails_on_a_miss_and_resumes(tmp_path, monkeypatch, capsys):
    def results(*sections):
        return command.main([*sections, "--relays", "1", "--page", str(page), "--keep", str(tmp_path)])

    page = tmp_path / "results.md"
    shutil.copy(PAGE, page)
    monkeypatch.setattr(command, "Lab", PlainLab)
    assert results("installed", "led") == 1
    written, before = page.read_text(), PAGE.read_text()
    tables = dict(TABLE.findall(written))
    assert TABLE.sub("", written) == TABLE.sub("", before)
    assert {name for name, text in TABLE.findall(before) if tables[name] != text} == {"installed", "led"}
    assert "**1 of the full 16 units**" in tables["installed"]
    assert re.search(r"\| Making \| 0.02 / 0.06 / 0.3;.* \| \*\*(1|0\.9).*, missed\*\* \|", tables["installed"])
    assert "| All | 80 of 80 |" in tables["installed"]
    assert "Missed: installed: Standard operations; `power-5v`: 60 of 60" in capsys.readouterr().out

    monkeypatch.setattr(lab, "in_parallel", None)
    assert results("installed", "led") == 1
    assert page.read_text() == written
    assert results("contacts") == 0  # it has no target, and needs no study of its own


def test_an_unknown_value_is_a_miss_and_not_left_out():
    values = np.array([0.1] * 95 + [np.nan] * 5)
    assert spread(values, (0.2, 0.2)) == Cell("0.1 / 0.1 / inf", True)
    assert spread(values, (0.2, 0.2, 0.2)).met is False
    assert spread(values) == Cell("0.1 / 0.1 / 0.1")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["quiet"], "the sections are"),
        (["hat", "--held-out"], "the sections are"),
        (["--page", __file__], "no markers"),
    ],
)
def test_a_mistake_is_named_before_any_work(arguments, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments)
    assert cause in capsys.readouterr().err
