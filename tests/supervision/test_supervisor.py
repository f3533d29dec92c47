import asyncio
import time
from unittest.mock import Mock

from hushrelay._config.schema import Config
from hushrelay._model.relay import REFERENCE
from hushrelay._supervision.learning_relay import LearningRelay
from hushrelay._supervision.store import Store
from hushrelay._supervision.supervised import Supervised
from hushrelay._supervision.supervisor import Supervisor
from support.relays import cycle, simulated


async def test_training_waits_until_an_earlier_action_has_finished(tmp_path):
    config = Config.model_validate({"node": "bench", "state_dir": tmp_path, "relays": {"lamp": {"rig": "simulated"}}})
    rig = simulated()
    relay = Supervised("lamp", config.relays["lamp"], REFERENCE, rig, LearningRelay(rig, REFERENCE, "standard"))
    cycle(relay.relay)  # so that compiling does not hold the training up
    events, reported = [], asyncio.Event()
    relay.reset = lambda: (time.sleep(0.5), events.append("reset"))
    audience = Mock(state=lambda _: events.append("moved"), outcome=lambda *_: reported.set())
    supervisor = Supervisor(config, [relay], Store(tmp_path), audience)
    await supervisor.start()
    running = asyncio.create_task(supervisor.run())
    supervisor.act(relay, "reset")
    supervisor.act(relay, "train", cycles=1)
    await asyncio.wait_for(reported.wait(), 30.0)
    supervisor.stop()
    await running
    assert events[:2] == ["reset", "moved"]
