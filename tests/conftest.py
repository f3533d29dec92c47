import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Services that the tests start must find the rigs in support/.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, (str(Path(__file__).parent), os.environ.get("PYTHONPATH"))))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--renew", action="store_true", help="write the tests' expected/ files afresh from this code")


@pytest.fixture
def renew(request):
    return request.config.getoption("--renew")


@pytest.fixture(autouse=True)
def _own_signal_handlers():
    """A command that is run in this process must not leave its handlers to the next test."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
async def stage(tmp_path):
    from hushrelay._measure.harness.stage import staged

    async with staged(tmp_path, replay_window_s=0.0) as ready:  # Mosquitto flags what it replays
        yield ready
