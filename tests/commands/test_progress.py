import contextlib
import os
import pty

import numba

from hushrelay._service import progress as module
from hushrelay._service import warm_up
from hushrelay._service.progress import ERASE_LINE, Progress, progress


def read_until(descriptor, ending):
    said = ""
    while ending not in said:
        said += os.read(descriptor, 1000).decode()
    return said


def test_a_terminal_gets_one_line_that_is_redrawn_and_then_erased(monkeypatch):
    monkeypatch.setattr(module, "_SILENT_S", 0.0)
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = pty.openpty()
    with progress("Fitting", 4, descriptor=terminal) as shown:
        shown.advance(2)
        said = read_until(screen, "Fitting ... [##########          ] 50 %")
    said += read_until(screen, ERASE_LINE)
    assert "\n" not in said
    os.close(screen)
    os.close(terminal)


def test_a_log_gets_a_plain_line_for_each_step_and_quick_work_gets_none(monkeypatch):
    reader, writer = os.pipe()
    monkeypatch.setattr(module, "_SILENT_S", 3600.0)
    with progress("Quick", descriptor=writer):
        pass
    monkeypatch.setattr(module, "_SILENT_S", 0.0)
    with progress("Reading", descriptor=writer) as shown:
        first = read_until(reader, "\n")
        shown.doing = "Drawing"
        read_until(reader, "Drawing ... ")
    assert first.startswith("Reading ... ")
    os.close(reader)
    os.close(writer)


def test_a_line_never_wraps():
    assert all(len(Progress("Doing " * 30, 3).line(100.0, columns)) < columns for columns in (10, 40, 80))


def test_compiling_says_so_and_counts(monkeypatch):
    shown = Progress("")
    monkeypatch.setattr(warm_up, "progress", lambda _: contextlib.nullcontext(shown))
    with warm_up.compiling_until(lambda: False):
        numba.njit(lambda: 1)()
    assert shown.line(3.0).startswith("Compiling")
    assert shown.line(3.0).endswith("1 functions, 3 s")
