import os
import re
import subprocess
import sys
import time

from hushrelay._service.ports import free_port
from support.commands import CHECKOUT


def test_the_installer_runs_twice_and_gives_sound_units_and_a_demo_that_works_outside_the_checkout(tmp_path):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    config, program = tmp_path / "etc/hushrelay/hushrelay.toml", tmp_path / "opt/hushrelay/bin/hushrelay"

    def install():
        subprocess.run(
            [CHECKOUT / "deploy/install.sh"], env=env | {"DESTDIR": tmp_path, "PYTHON": sys.executable}, check=True
        )

    install()
    config.write_text(edited := config.read_text().replace('"pi"', '"mine"'))
    install()
    assert config.read_text() == edited

    for unit in (tmp_path / "etc/systemd/system").iterdir():
        unit.write_text(unit.read_text().replace("/opt/", f"{tmp_path}/opt/"))
        verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
        assert (verdict.returncode, verdict.stderr) == (0, "")

    ports = ("--mqtt-port", str(free_port()), "--http-port", str(free_port()))
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen([program, "demo", *ports], cwd=tmp_path, env=env, stdout=log) as demo,
    ):
        try:
            while not re.search(r"position +-[12]\d", (tmp_path / "log").read_text()):
                assert demo.poll() is None
                time.sleep(0.2)
        finally:
            demo.terminate()
    assert demo.returncode == 0
