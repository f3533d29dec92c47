"""What a relay keeps when its config is edited or its files are damaged, with the real dispatcher and controller."""

import asyncio
import contextlib
from types import SimpleNamespace

import pytest

from hushrelay._config.schema import Config
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.relay import Relay
from hushrelay._service.mqtt import reports
from hushrelay._service.storage.store import Store
from hushrelay._service.switching.dispatcher import Dispatcher
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.switching.switchboard import RefusedError
from support.mishaps import Breakable

SHEET = {"voltage_v": 5.0, "resistance_ohm": 70.0, "operate_s": 0.010}


def table(channel, learner="standard", **sheet):
    settings = {"rig": "hat", "options": {"channel": channel}, "learner": learner, "data_sheet": SHEET | sheet}
    return settings | {"min_interval_s": 0.0, "power_on": "restore"}


class Home:
    """A simulated relay on each channel, which outlives the service."""

    def __init__(self, folder):
        self.folder, self.units = folder, {channel: Breakable("power-5v", channel) for channel in (1, 2)}

    @contextlib.asynccontextmanager
    async def running(self, **tables):
        interlocks = {"motor": {"relays": list(tables), "dead_time_s": 0.0}} if len(tables) > 1 else {}
        config = Config(node="home", state_dir=self.folder, relays=tables, interlocks=interlocks)
        self.relays = {
            name: ServedRelay(
                name, each, Relay(self.units[each.options["channel"]].rig, each.read_profile(), each.learner)
            )
            for name, each in config.relays.items()
        }
        told = dict.fromkeys(("state", "info", "outcome", "health", "given_up", "faulted"), lambda *_: None)
        with contextlib.closing(Store(self.folder)) as store:
            self.dispatcher = Dispatcher(config, list(self.relays.values()), store, SimpleNamespace(**told))
            await self.dispatcher.start()
            running = asyncio.create_task(self.dispatcher.run())
            try:
                await self.settle()
                yield
            finally:
                self.dispatcher.stop()
                await running

    async def switch(self, name, *states):
        for on in states:
            self.dispatcher.switch(self.relays[name], on)
            await self.settle()

    async def settle(self):
        while self.dispatcher._pipeline.is_busy or not all(map(self.dispatcher._board.is_settled, self.relays)):  # noqa: ASYNC110
            await asyncio.sleep(0.002)

    def info(self, name):
        return reports.info(self.relays[name])


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


@pytest.fixture
async def welded(home):
    async with home.running(up=table(1), down=table(2)):
        await home.switch("down", True, False)
        await home.switch("up", True, False, True)
        home.units[1].weld()
        await home.switch("up", False)
        assert home.relays["up"].coil.on
    return home


async def require_weld_to_hold(home, name, partner):
    assert home.relays[name].coil.on is True
    with contextlib.suppress(RefusedError):
        await home.switch(partner, False, True)
    assert (home.units[1].is_closed, home.units[2].is_closed) == (True, False)


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("up", {"up": table(1, operate_s=0.011), "down": table(2)}),
        ("up", {"up": table(1, "paper", operate_s=0.03, resistance_ohm=100.0), "down": table(2)}),
        ("raise", {"raise": table(1), "down": table(2)}),
        ("down", {"down": table(1), "up": table(2)}),
    ],
    ids=["operate time", "another coil", "renamed", "channels swapped"],
)
async def test_a_weld_outlasts_any_edit_of_the_config(welded, name, tables):
    for _ in range(2):
        async with welded.running(**tables):
            await require_weld_to_hold(welded, name, *tables.keys() - {name})


async def test_a_weld_outlasts_a_time_in_which_its_relay_is_not_configured(welded):
    async with welded.running(down=table(2)):
        pass
    async with welded.running(back=table(1), down=table(2)):
        await require_weld_to_hold(welded, "back", "down")


@pytest.mark.parametrize("name", ["up.json", "ledger"])
@pytest.mark.parametrize("kept_bytes", [None, 100])
async def test_a_weld_outlasts_the_loss_of_either_file_until_it_is_disproved(welded, name, kept_bytes):
    path = welded.folder / name
    path.write_bytes(path.read_bytes()[:kept_bytes]) if kept_bytes else path.unlink()
    async with welded.running(up=table(1), down=table(2)):
        await require_weld_to_hold(welded, "up", "down")
        welded.units[1].mend()
        await welded.switch("up", False)
        await welded.switch("down", True)
        assert [welded.relays[each].coil.on for each in ("up", "down")] == [False, True]


async def test_a_weld_that_nobody_saw_is_found_although_the_state_file_is_gone(home):
    async with home.running(up=table(1), down=table(2)):
        await home.switch("up", True, False)
    home.units[1].weld()
    home.units[1].rig.hold(0.7)
    home.units[1].rig.rest(0.1)
    (home.folder / "up.json").unlink()
    async with home.running(up=table(1), down=table(2)):
        assert home.relays["up"].coil.on is None
        with pytest.raises(RefusedError, match="not known to be open"):
            await home.switch("down", True)


async def test_a_jam_outlasts_an_edit(home):
    async with home.running(lamp=table(1)):
        await home.switch("lamp", True, False)
        home.units[1].jam(1.0)
        await home.switch("lamp", True, False)
    async with home.running(lamp=table(1, resistance_ohm=100.0)):
        assert "may be jammed" in home.info("lamp")["warnings"][0]


async def test_an_interlocked_relay_without_state_is_looked_at_and_what_that_cannot_prove_is_said(home):
    home.units[1].rig.witness().set_series_resistance(1e5)
    async with home.running(up=table(1), down=table(2)):
        with pytest.raises(RefusedError, match="not known to be open"):
            await home.switch("down", True)
        home.units[1].rig.witness().set_series_resistance(0.0)
        await home.switch("up", False)
        assert not home.info("up")["problem"]
        await home.switch("down", True)
        assert "a weld cannot be ruled out" in home.info("up")["warnings"][0]
        await home.switch("up", True)
        assert not home.info("up")["problem"]


@pytest.mark.parametrize("edit", [{"operate_s": 0.011}, {"operate_s": 0.02}, {"resistance_ohm": 78.0}])
async def test_a_corrected_figure_keeps_the_learning_and_the_wish(home, edit):
    async with home.running(lamp=table(1, "auto")):
        await home.switch("lamp", *(True, False) * 7, True)
    async with home.running(lamp=table(1, "auto", **edit)):
        lamp = home.relays["lamp"]
        assert (lamp.coil.on, lamp.learning.run.landings[-1].starting) == (True, False)
        await home.switch("lamp", *(False, True) * 2)
        assert lamp.learning.run.steadiness(Direction.MAKE).quiet
        assert (lamp.learning.loudness_db < -10.0, home.info("lamp")["problem"]) == (True, False)
        assert home.dispatcher.storage_problems == []


async def test_another_coil_starts_afresh_and_off(home):
    async with home.running(lamp=table(1)):
        await home.switch("lamp", True)
    async with home.running(lamp=table(1, resistance_ohm=100.0)):
        assert (home.relays["lamp"].coil.on, home.relays["lamp"].coil.signature.open_per_h) == (False, None)
        assert "another rig or coil" in home.dispatcher.storage_problems[0]


async def test_the_temperature_is_only_given_with_the_coils_own_resistance(home):
    for cold_ohm, is_given in ((None, False), (70.0, True)):
        async with home.running(lamp=table(1) | {"resistance_20c_ohm": cold_ohm}):
            await home.switch("lamp", True)
            assert (home.info("lamp")["coil_temperature_c"] is not None) == is_given


async def test_every_line_of_the_ledger_fills_one_sector_even_with_the_longest_name_and_every_fault(home):
    async with home.running(**{"x" * 64: table(1) | {"auto_off_s": 1e6}}):
        await home.switch("x" * 64, True)
        (relay,) = home.relays.values()
        faults = dict.fromkeys(("jammed", "unreleased", "welded", "latches"), True)
        relay.take_signature(relay.coil.signature.but(**faults))
        relay.operations = relay.number = 10**9
        await home.switch("x" * 64, True)
        await home.dispatcher._ledger.save(final=False)
        line = (home.folder / "ledger").read_bytes()
    assert (len(line), b"latches" in line) == (512, True)
