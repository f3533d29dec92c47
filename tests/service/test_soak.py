import pytest

from support.commands import hushrelay

TIMED = pytest.mark.realtime


@pytest.mark.parametrize(
    "fault",
    [
        "restarts",
        "disks",
        "payloads",
        "endurance",
        pytest.param("kills", marks=TIMED),
        pytest.param("fleet", marks=TIMED),
    ],
)
def test_the_short_soak(fault):
    result = hushrelay("soak", "--short", "--only", fault)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.startswith(f"ok    {fault}")
