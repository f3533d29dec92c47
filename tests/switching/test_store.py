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
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._service.storage.store import Store
from hushrelay._service.switching.served_relay import ServedRelay
from support.relays import cycle, operate, profile_of, simulated

FORMAT_1 = Path(__file__).parents[1] / "data" / "state-format-1.json"


def served(learner="auto", profile=REFERENCE, seed=1, **options):
    rig = simulated(seed, profile, **options)
    return ServedRelay("lamp", RelayConfig(rig="simulated"), profile, rig, Relay(rig, profile, learner))


def stored(relay):
    return relay.snapshot(relay.controller.snapshot(), final=True)


@pytest.mark.parametrize(("learner", "most_j_norm"), [("auto", 0.02), ("paper", 0.5), ("voltage", 0.7)])
def test_format_1_opens_whole(tmp_path, learner, most_j_norm):
    shutil.copy(FORMAT_1, tmp_path / "lamp.json")
    store, relay = Store(tmp_path), served(learner)
    store.load("lamp", relay.restore)
    assert store.problems == []
    old, new = json.loads(FORMAT_1.read_text()), stored(relay).model_dump(mode="json")
    loudness_db = 10.0 * math.log10(old["wear"]["recent_making_j_norm"][-1])
    added = {"format": 3, "loudness_db": loudness_db, "learned": new["learned"], "run": new["run"]}
    assert new == old | added | {"wear": new["wear"] | old["wear"]}
    store.save("lamp", stored(relay))
    relay = served(learner)
    store.load("lamp", relay.restore)
    assert (store.problems, relay.loudness_db, relay.operations) == ([], loudness_db, 660)
    relay.controller.freeze(True)
    assert cycle(relay.controller)[0].j_norm < most_j_norm


@pytest.mark.parametrize(
    ("name", "population", "seed", "learner"),
    [
        ("state-format-2.json", "slim-24v", 0, "auto"),
        ("state-format-2-searches.json", "reference", 1, "paper"),
        ("state-format-2-searches.json", "reference", 1, "voltage"),
    ],
)
def test_format_2_opens_whole(tmp_path, name, population, seed, learner):
    """The release wrote each file with the unit of that population and seed. Never write them again."""
    shutil.copy(FORMAT_1.with_name(name), tmp_path / "lamp.json")
    store, old = Store(tmp_path), json.loads(FORMAT_1.with_name(name).read_text())
    for _ in ("migrated", "as saved in format 3"):
        relay = served(learner, profile_of(population), seed, population=population)
        store.load("lamp", relay.restore)
        new = stored(relay).model_dump(mode="json")
        assert store.problems == []
        assert new == old | {
            "format": 3,
            "learned": new["learned"],
            "run": new["run"],
            "wear": new["wear"] | old["wear"],
        }
        assert new["learned"] == new["learned"] | old["learned"] | {"learners": new["learned"]["learners"]}
        store.save("lamp", stored(relay))
    relay.controller.freeze(True)
    operations = [relay.move(on) for on in (True, False)]
    assert [(each.plan.is_standard, each.fallback, each.contact) for each in operations] == [
        (False, False, "closed"),
        (False, False, "open"),
    ]
    assert None not in (relay.controller.marks.step_s, relay.controller.marks.give_share)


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
    (tmp_path / "lamp.json").write_text('{"format": 4}')
    store, relay = Store(tmp_path), served()
    store.load("lamp", relay.restore)
    store.save("lamp", stored(relay))
    assert "newer hushrelay" in store.problems[0]
    assert (tmp_path / "lamp.json").read_text() == '{"format": 4}'


def test_what_was_learned_under_another_profile_is_not_used():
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
    relay = served()
    relay.act("freeze")
    assert "send resume" in relay.warnings()[0]
    relay.act("reset")
    assert (relay.controller.frozen, relay.warnings()) == (False, [])


def test_wear_gives_the_coils_temperature_and_warns_of_heat_fallbacks_and_loudness():
    relay = served()

    def work(cycles):
        for direction in [*Direction] * cycles:
            relay.note(operate(relay.controller, direction))
        return " ".join(relay.warnings())

    assert work(25) == ""
    cold_ohm = relay.rig._unit.model.resistance_ohm
    relay.rig.witness().set_series_resistance(0.0393 * cold_ohm)
    assert work(1) == ""
    assert relay.wear.coil_temperature_c(None) == pytest.approx(30.0, abs=0.5)
    relay.rig._gain *= 12.0
    assert "much louder" in work(12)
    relay.controller.forget_baseline()
    relay.rig.witness().set_series_resistance(0.75 * cold_ohm)
    assert {"often:", "hot:"} <= set(work(3).split())
