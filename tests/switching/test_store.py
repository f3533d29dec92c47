import errno
import json
import math
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from hushrelay._config.schema import RelayConfig
from hushrelay._errors import UserError
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._relay.tutor.wear import coil_temperature_c
from hushrelay._rigs.simulated.factory import data_sheet_of
from hushrelay._service.storage.store import Store
from hushrelay._service.switching.served_relay import ServedRelay
from support.mishaps import Breakable
from support.operated import Operated
from support.relays import cycle, profile_of, simulated

FORMAT_1 = Path(__file__).parents[1] / "data" / "state-format-1.json"


def served(learner="auto", profile=REFERENCE, seed=1, rig=None, **options):
    parts = Relay(rig or simulated(seed, profile, **options), profile, learner)
    return ServedRelay("lamp", RelayConfig(rig="simulated"), parts)


def stored(relay):
    relay.take_coil_status()
    return relay.snapshot(relay.learned(), final=True)


def loaded(store, relay):
    store.load("lamp", relay.restore)
    assert store.problems == []
    return stored(relay).model_dump(mode="json")


def require_whole(old, new):
    """Nothing of an older file is lost. The learners' own states are judged by how the relay lands."""
    renamed = {"give_share": "incremental_share", "stroke_fall": "current_dip"}
    assert new == new | {key: old[key] for key in old.keys() - {"format", "learned", "wear"}}
    assert (new["format"], new["wear"]) == (4, new["wear"] | old["wear"])
    assert new["learned"]["learners"].keys() >= old["learned"]["learners"].keys()
    for key in old["learned"].keys() - {"learners", "baselines"} - ({"seated_share"} if old["format"] == 1 else set()):
        assert (new["learned"] | new["signature"])[renamed.get(key, key)] == old["learned"][key]
    for direction, baseline in old["learned"]["baselines"].items():
        assert new["learned"]["baselines"][direction] == {"unheard": 0} | baseline


@pytest.mark.parametrize(("learner", "most_j_norm"), [("auto", 0.02), ("paper", 0.5), ("voltage", 0.7)])
def test_format_1_opens_whole(tmp_path, learner, most_j_norm):
    shutil.copy(FORMAT_1, tmp_path / "lamp.json")
    store, old = Store(tmp_path), json.loads(FORMAT_1.read_text())
    for _ in ("migrated", "as saved again"):
        require_whole(old, loaded(store, relay := served(learner)))
        store.save("lamp", stored(relay))
    loudness_db = 10.0 * math.log10(old["wear"]["recent_making_j_norm"][-1])
    assert (relay.learning.loudness_db, relay.operations) == (loudness_db, 660)
    relay.parts.act("freeze")
    (closing,) = cycle(relay.parts)
    assert (closing.j_norm < most_j_norm, closing.operation.contact) == (True, "closed")


@pytest.mark.parametrize(
    ("name", "population", "seed", "learner"),
    [
        ("state-format-2.json", "slim-24v", 0, "auto"),
        ("state-format-2-searches.json", "reference", 1, "paper"),
        ("state-format-2-searches.json", "reference", 1, "voltage"),
        ("state-format-3.json", "power-5v", 1, "auto"),
    ],
)
def test_formats_2_and_3_open_whole(tmp_path, name, population, seed, learner):
    """A release wrote each file with the unit of that population and seed. Never write them again."""
    shutil.copy(FORMAT_1.with_name(name), tmp_path / "lamp.json")
    store, old = Store(tmp_path), json.loads(FORMAT_1.with_name(name).read_text())
    for _ in ("migrated", "as saved again"):
        require_whole(old, loaded(store, relay := served(learner, profile_of(population), seed, population=population)))
        store.save("lamp", stored(relay))
    relay.parts.act("freeze")
    outcomes = [relay.parts.switch(direction) for direction in Direction]
    assert [
        (each.operation.plan.is_standard, each.operation.fallback, each.operation.contact) for each in outcomes
    ] == [
        (False, False, "closed"),
        (False, False, "open"),
    ]
    assert outcomes[0].j_norm < 0.1 or learner != "auto"
    assert relay.parts.actuator.status.signature.is_own


@pytest.mark.parametrize("operate_s", [0.015, 0.016])
def test_a_weld_in_format_3_stands_even_if_the_upgrade_comes_with_an_edit(tmp_path, operate_s):
    shutil.copy(FORMAT_1.with_name("state-format-3-welded.json"), tmp_path / "lamp.json")
    unit = Breakable("slim-24v", 1)
    unit.weld()
    Operated(unit.rig, unit.profile).move(True)
    relay = served("paper", first_guess(data_sheet_of("slim-24v")._replace(operate_s=operate_s)), rig=unit.rig)
    Store(tmp_path).load("lamp", relay.restore)
    for is_welded in (True, False):
        relay.parts.actuator.inspect()
        assert relay.parts.actuator.status.on is is_welded
        unit.mend()


def test_a_save_is_synced_before_and_after_its_rename(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(sorted(path.name for path in tmp_path.iterdir())))
    assert Store(tmp_path).save("lamp", stored(served()))
    assert seen == [[".lamp.json.new"], ["lamp.json"]]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EIO])
def test_a_failing_disk_is_reported_until_it_recovers_and_the_file_is_kept(tmp_path, monkeypatch, code):
    def fail(_):
        raise OSError(code, os.strerror(code))

    shutil.copy(FORMAT_1, tmp_path / "lamp.json")
    store, state = Store(tmp_path), stored(served())
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        assert not store.save("lamp", state)
    assert os.strerror(code) in store.problems[0]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [FORMAT_1.read_bytes()]
    assert store.save("lamp", state)
    assert store.problems == []


def test_a_file_from_a_newer_release_is_left_alone(tmp_path):
    (tmp_path / "lamp.json").write_text('{"format": 5}')
    store, relay = Store(tmp_path), served()
    store.load("lamp", relay.restore)
    store.save("lamp", stored(relay))
    assert "newer hushrelay" in store.problems[0]
    assert (tmp_path / "lamp.json").read_text() == '{"format": 5}'


def test_what_was_learned_on_another_coil_is_not_used():
    assert not served(profile=replace(REFERENCE, rated_v=23.0)).restore(stored(served()))


def test_names_stay_inside_the_folder_and_apart(tmp_path):
    store = Store(tmp_path / "state")
    for name in ("..", "a b", "a%20b", "Küche", "..\\x"):
        store.save(name, stored(served()))
    assert len(list(tmp_path.rglob("*.json"))) == len(list((tmp_path / "state").iterdir())) == 5


def test_a_second_store_on_one_folder_is_refused(tmp_path):
    first = Store(tmp_path)
    with pytest.raises(UserError, match="already running"):
        Store(tmp_path)
    first.close()
    Store(tmp_path).close()


def test_a_relay_frozen_while_loud_says_so_and_a_reset_ends_the_freeze():
    relay = served().parts
    relay.act("freeze")
    assert "send resume" in relay.tutor.status.warnings[0]
    relay.act("reset")
    assert (relay.tutor.status.frozen, relay.tutor.status.warnings) == (False, ())


def test_wear_gives_the_coils_temperature_and_warns_of_heat_fallbacks_and_loudness():
    relay = served()
    rig = relay.parts.rig

    def work(cycles):
        cycle(relay.parts, cycles)
        relay.take_coil_status()
        relay.learning = relay.parts.tutor.status
        return " ".join(relay.warnings())

    assert work(25) == ""
    cold_ohm = rig._unit.model.resistance_ohm
    rig.witness().set_series_resistance(0.0393 * cold_ohm)
    assert work(1) == ""
    assert coil_temperature_c(relay.resistance_ohm, cold_ohm) == pytest.approx(30.0, abs=0.5)
    rig._gain *= 12.0
    assert "much louder" in work(12)
    relay.parts.act("baseline")
    rig.witness().set_series_resistance(0.75 * cold_ohm)
    assert {"often:", "hot:"} <= set(work(3).split())
