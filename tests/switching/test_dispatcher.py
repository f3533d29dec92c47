"""Particular cases, in virtual time. Each also keeps every promise."""

import itertools
import json
import shutil
from datetime import UTC, datetime

import pytest

from support.stand_ins import MOVE_S
from support.virtual_node import VirtualNode


@pytest.fixture
def node():
    node = VirtualNode()
    node.wait(1.0)
    yield node
    node.close()
    assert node.promises.broken == {}


def moves(node, name, on):
    return [at_s for at_s, relay, closing in node.moves if (relay, closing) == (name, on)]


def learned_in(path):
    return json.loads(path.read_text())["learned"]["learners"]["count"]


def do(node, *steps):
    for name, on in steps:
        node.switch(name, on)
        node.wait(0.3)


@pytest.mark.parametrize("learning_s", [0.01, 0.25, 30.0])
def test_training_opens_on_time_whatever_the_traffic_and_the_learner(node, learning_s):
    node.set_learning(learning_s)
    node.act("heater", "train", 1)
    node.wait(0.01)
    node.flood("lamp", None, 2.0)
    assert moves(node, "heater", False)[0] - moves(node, "heater", True)[0] == pytest.approx(0.5 + MOVE_S, abs=MOVE_S)


def test_training_cannot_outlast_a_short_auto_off():
    node = VirtualNode({"bell": {"min_interval_s": 10.0, "auto_off_s": 0.1}})
    node.act("bell", "train", 1)
    node.wait(1.0)
    node.close()
    assert node.moves[1][0] - node.moves[0][0] == pytest.approx(0.1 + MOVE_S, abs=1e-3)


def test_training_gives_back_a_load_that_was_on_whatever_the_learner(node):
    do(node, ("lamp", True))
    node.set_learning(30.0)
    node.act("lamp", "train", 2)
    node.wait(0.3)
    assert [on for _, name, on in node.moves if name == "lamp"] == [True, False, True]


def test_training_waits_until_an_earlier_action_has_finished(node):
    node.relays["lamp"].parts.tutor.act = lambda _: node.clock.spend(0.5)
    node.act("lamp", "reset")
    node.act("lamp", "train", 1)
    start_s = node.clock.now_s
    node.wait(1.0)
    assert moves(node, "lamp", True) == [pytest.approx(start_s + 0.5, abs=0.01)]


@pytest.mark.parametrize("flood", [None, False], ids=["toggles", "rechecks"])
def test_one_relays_flood_starves_neither_a_closing_nor_a_check(node, flood):
    node.set_faulty("lamp", flood is False)
    do(node, ("lamp", True))
    for step in range(400):
        node.switch("lamp", flood)
        if step == 20:
            node.switch("up", True)
        node.wait(0.01)
    assert node.relays["up"].coil.on


def test_a_slow_learner_is_never_far_behind(node):
    node.set_learning(0.25)
    node.flood("lamp", None, 10.0)
    node.wait(3.0)
    lessons = node.relays["lamp"].parts.tutor.lessons
    node.wait(30.0)
    assert 30 < lessons == node.relays["lamp"].parts.tutor.lessons


def test_an_on_that_a_hung_rig_held_up_is_refused_aloud(node):
    node.hang_rig(14.0)
    do(node, ("lamp", True), ("up", True))
    node.wait(20.0)
    assert not moves(node, "up", True)
    assert node.errors == [("up", "the node was held up for over 10 s, so this ON is too old")]


def test_a_waiting_on_is_shown_with_its_reason_and_time_until_it_closes(node):
    pump = node.relays["pump"]
    do(node, ("pump", False), ("pump", True))
    assert (pump.waiting_until - datetime.now(UTC)).total_seconds() == pytest.approx(11.0 - 0.3 + MOVE_S, abs=0.3)
    do(node, ("up", True), ("down", True))
    node.wait(12.0)
    assert (pump.coil.on, pump.waiting_until) == (True, None)
    assert {info[:2] for info in node.infos if info[1]} == {("pump", "min_interval"), ("down", "interlock")}


def test_a_waiting_on_that_loses_to_its_partner_or_to_a_stop_is_refused_aloud(node):
    do(node, ("up", True), ("up", False), ("up", True), ("down", True), ("pump", False), ("pump", True))
    node.wait(1.0)
    node.restart("stop")
    assert [(name, reason[:10]) for name, reason in node.errors] == [("up", "a later ON"), ("pump", "the servic")]


def test_an_on_that_coalesces_with_its_partners_is_answered_by_its_state(node):
    node.switch("down", True)
    do(node, ("up", True))
    assert (node.states[-2:], node.errors) == ([("down", False), ("up", True)], [])


def test_trainings_progress_is_told(node):
    node.act("lamp", "train", 2)
    node.wait(2.0)
    assert list(dict.fromkeys(info[2:] for info in node.infos if info[0] == "lamp")) == [(2, 2), (1, 2), (0, 0)]


@pytest.mark.parametrize("how", ["stop", "kill", "power cut"])
@pytest.mark.parametrize("disk", ["sound", "dead"])
def test_a_crash_loop_cannot_hammer_a_load(node, how, disk):
    node.set_disk(disk)
    for _ in range(15):
        node.restart(how)
        node.wait(2.0)
    node.wait(13.0)
    closings_s = moves(node, "pump", True)
    assert len(closings_s) > 1
    assert all(later_s - earlier_s >= 12.0 for earlier_s, later_s in itertools.pairwise(closings_s))


def test_a_closing_that_cuts_the_power_before_it_is_stored_still_counts(node):
    node.restart("stop")
    while len(moves(node, "pump", True)) < 2:
        node.set_disk("slow" if node.clock.now_s > moves(node, "pump", True)[0] + 11.0 else "sound")
        node.wait(0.02)
    node.restart("power cut", disk="sound")
    node.wait(13.0)
    *_, earlier_s, later_s = moves(node, "pump", True)
    assert later_s - earlier_s == pytest.approx(12.0, abs=0.1)


@pytest.mark.parametrize("how", ["stop", "kill", "power cut"])
def test_an_interval_that_has_passed_delays_no_command_after_a_restart(node, how):
    do(node, ("up", True), ("up", False))
    node.restart(how, down_s=1.0)
    node.wait(0.5)
    do(node, ("up", True))
    assert node.relays["up"].coil.on


@pytest.mark.parametrize("how", ["stop", "kill"])
@pytest.mark.parametrize("recovers", [False, True])
@pytest.mark.parametrize("disk", ["full", "dead", "slow"])
def test_a_wish_that_may_be_stale_is_not_restored(node, disk, recovers, how):
    do(node, ("lamp", True))
    node.set_disk(disk)
    do(node, ("lamp", False))
    node.wait(1.0)
    node.restart(how, disk="sound" if recovers else None)
    node.wait(1.0)
    assert len(moves(node, "lamp", True)) == 1
    assert ("lamp", "ON is not restored: saving has failed, so a later OFF may be missing") in node.errors


def test_a_full_disk_voids_the_ledger_itself_so_that_a_reboot_restores_nothing(node):
    do(node, ("lamp", True))
    node.set_disk("full")
    do(node, ("lamp", False))
    assert (node.folder / "ledger").read_bytes() == b""
    assert "cannot save state" in node.dispatcher.storage_problems[0]
    node.set_disk("sound")
    do(node, ("lamp", True))
    node.wait(10.0)
    assert node.dispatcher.storage_problems == []
    node.restart("power cut")
    node.wait(1.0)
    assert node.relays["lamp"].coil.on


def test_a_folder_that_was_away_for_a_while_restores_nothing(node):
    do(node, ("lamp", True))
    away = node.folder.rename(node.folder.with_name("away"))
    node.folder.touch()
    do(node, ("lamp", False))
    assert (away / "ledger").read_bytes() == b""


@pytest.mark.parametrize("damage", [b"", b"\0" * 512, b'{"relay": "lamp"}\n', b"\xff[" * 9999])
def test_a_damaged_ledger_restores_nothing_and_starts_every_interval(node, damage):
    do(node, ("lamp", True))
    node.set_disk("dead")  # for the promises' sake: the service only sees the damage
    (node.folder / "ledger").write_bytes(damage)
    node.restart("kill", down_s=30.0, disk="sound")
    node.wait(1.0)
    assert (node.relays["lamp"].coil.on, node.relays["pump"].waiting_for) == (False, "min_interval")


def test_a_state_from_before_the_ledger_is_restored(node):
    do(node, ("lamp", True))
    (node.folder / "ledger").unlink()
    node.restart("kill", down_s=30.0)
    node.wait(1.0)
    assert node.relays["lamp"].coil.on


def test_an_off_is_stored_without_waiting_for_the_learner(node):
    do(node, ("lamp", True))
    node.set_learning(30.0)
    do(node, ("heater", True), ("lamp", False))
    node.restart("power cut")
    node.wait(1.0)
    assert not node.relays["lamp"].coil.on


def test_the_last_wish_outlives_a_start_with_a_jammed_relay(node):
    do(node, ("lamp", True))
    for jammed in (True, False):
        node.restart("stop")
        node.set_faulty("lamp", jammed)
        node.wait(6.0)
        assert node.relays["lamp"].coil.on is not jammed


@pytest.mark.parametrize("how", ["stop", "kill", "power cut"])
@pytest.mark.parametrize(("down_s", "closings"), [(1.0, 2), (30.0, 1)])
def test_a_restart_does_not_renew_auto_off(node, how, down_s, closings):
    do(node, ("fan", True))
    node.wait(3.0)
    node.restart(how, down_s)
    node.wait(20.0)
    closed_s = moves(node, "fan", True)
    assert len(closed_s) == closings
    assert all(opened_s < closed_s[0] + 8.1 for opened_s in moves(node, "fan", False))


def test_the_count_survives_a_kill_and_the_loudness_a_restart(node):
    node.flood("lamp", None, 1.0)
    count = node.relays["lamp"].operations
    node.restart("kill")
    assert node.relays["lamp"].operations == count > 10
    do(node, ("heater", True))
    node.restart("stop")
    assert node.relays["heater"].learning.loudness_db == -20.0


def test_reset_keeps_the_latest_copies_and_one_can_be_brought_back(node):
    def copies():
        return {path.name[-1]: learned_in(path) for path in node.folder.glob("*.reset-*")}

    for cycles in range(1, 8):
        node.act("lamp", "train", cycles)
        node.wait(3.0)
        for _ in range(6):  # those that erase nothing push no copy out
            node.act("lamp", "reset")
            node.wait(0.01)
    assert copies() == {str(cycles): {"lessons": 2 * cycles} for cycles in range(3, 8)}
    shutil.copy(node.folder / "lamp.json.reset-4", node.folder / "lamp.json")
    node.restart("kill")
    assert (node.relays["lamp"].parts.tutor.lessons, node.relays["lamp"].operations) == (8, 56)


def test_a_reset_on_a_failing_disk_keeps_its_copy_once_the_disk_is_back(node):
    do(node, ("lamp", True))
    node.set_disk("full")
    node.act("lamp", "reset")
    node.wait(1.0)
    node.set_disk("sound")
    node.wait(5.0)
    learned = [learned_in(path) for path in sorted(node.folder.glob("lamp.json*"))]
    assert learned == [{"lessons": 0}, {"lessons": 1}]


def test_a_learner_that_raises_drops_no_load(node):
    do(node, ("lamp", True))
    node.relays["lamp"].parts.tutor.state = lambda: 1 / 0
    node.act("lamp", "reset")
    node.wait(6.0)
    assert node.relays["lamp"].coil.on
    assert "ZeroDivisionError" in node.promises.broken.pop("nothing raises")


@pytest.mark.parametrize("how", ["stop", "kill", "power cut"])
def test_a_weld_still_holds_its_interlock_after_a_restart(node, how):
    node.wait(1.0)
    do(node, ("up", True))
    node.set_faulty("up", True)
    node.restart(how)
    node.wait(1.0)
    do(node, ("down", True), ("up", False), ("down", True))
    assert (moves(node, "down", True), node.relays["up"].coil.on is not False) == ([], True)
    node.set_faulty("up", False)
    do(node, ("up", False), ("down", True))
    node.wait(1.0)
    assert len(moves(node, "down", True)) == 1


def test_an_off_is_obeyed_although_it_has_the_id_of_its_on(node):
    for on in (True, False, True):
        node.dispatcher.switch(node.relays["lamp"], on, "same")
        node.wait(0.3)
    assert [closing for _, name, closing in node.moves if name == "lamp"] == [True, False]
    node.promises.broken.clear()  # they were not told of these commands
