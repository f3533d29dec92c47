"""A Mosquitto of our own on loopback."""

import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

from hushrelay._errors import UserError
from hushrelay._service.process import free_port

_STARTING_S = 60.0


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")


class Mosquitto:
    """It keeps nothing across a restart, which is the hard case for its clients."""

    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        self.port = free_port()
        self._config = folder / f"mosquitto-{self.port}.conf"
        stay_root = "user root\n" if os.geteuid() == 0 else ""  # it could not read our files as another user
        self._config.write_text(f"{stay_root}listener {self.port} 127.0.0.1\nlog_dest none\n{settings}\n")
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "Mosquitto":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        program = find_mosquitto()
        if program is None:
            raise UserError("this needs Mosquitto; install the mosquitto package")
        self._process = subprocess.Popen(
            [program, "-c", self._config], stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        deadline_s = time.monotonic() + _STARTING_S
        while time.monotonic() < deadline_s and self._process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        self.kill()
        raise UserError("Mosquitto did not start")

    def send_signal(self, number: int) -> None:
        assert self._process is not None
        self._process.send_signal(number)

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
