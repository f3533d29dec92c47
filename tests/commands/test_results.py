"""`make results`, on one relay that is switched plainly, and so misses every target of quietness."""

import re
import shutil

import numpy as np
import pytest

from support.commands import CHECKOUT
from tools.results import command, lab
from tools.results.sections import SECTIONS
from tools.results.tables import Cell, spread

PAGE = CHECKOUT / "docs" / "results.md"
TABLE = re.compile(r"<!-- results: (\S+) -->\n(.*?)<!-- end -->", re.S)


class PlainLab(lab.Lab):
    def __init__(self, folder, most_relays):
        super().__init__(folder, most_relays, ("power-5v",))

    def run(self, population, learner="auto", **design):
        return super().run(population, "plain" if learner == "plain" else "standard", **design)


def test_the_page_has_a_place_for_each_section():
    assert sorted(name for name, _ in TABLE.findall(PAGE.read_text())) == sorted(SECTIONS)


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
    ("arguments", "cause"), [(["quiet"], "the sections are"), (["--page", __file__], "no markers")]
)
def test_a_mistake_is_named_before_any_work(arguments, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments)
    assert cause in capsys.readouterr().err
