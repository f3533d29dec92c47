"""Real brokers on loopback. Their packages are unpacked into the beds, so nothing is installed or left running."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

from deployment.beds import cached, output
from hushrelay._measure.harness.mosquitto import Mosquitto
from hushrelay._service.process import free_port

NPM_PACKAGES = ["iobroker.mqtt@6.1.4", "aedes@0.51.3"]
DEBIAN_PACKAGES = ["nats-server", "rabbitmq-server"]


def _node_modules():
    def install(folder):
        output(
            "npm", "install", "--prefix", folder, "--no-package-lock", "--ignore-scripts", "--no-audit", *NPM_PACKAGES
        )

    return {"NODE_PATH": cached("npm-brokers", NPM_PACKAGES, install) / "node_modules"}


def _debian_root():
    def unpack(folder):
        output("apt-get", "update")
        from_nothing = ("--simulate", "--no-install-recommends", "-o", "Dir::State::status=/dev/null")
        plan = output("apt-get", "install", *from_nothing, *DEBIAN_PACKAGES)
        output("apt-get", "download", *re.findall(r"^Inst ((?:erlang|nats|rabbitmq)-\S+)", plan, re.M), cwd=folder)
        for package in folder.glob("*.deb"):
            output("dpkg", "--extract", package, folder)
            package.unlink()
        starter = folder / "usr/lib/erlang/bin/erl"
        starter.write_text(starter.read_text().replace("ROOTDIR=/usr/lib/erlang", 'ROOTDIR="$ERL_ROOTDIR"'))

    return cached("debian-brokers", DEBIAN_PACKAGES, unpack)


@contextlib.contextmanager
def _serving(folder, port, *command, **env):
    log = folder / f"{port}.log"
    with log.open("wb") as file:
        server = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env=os.environ | {name: str(value) for name, value in env.items()},
            stdin=subprocess.PIPE,
            stdout=file,
            stderr=file,
            bufsize=0,
            start_new_session=True,
        )
    try:
        while True:
            assert server.poll() is None, log.read_text()
            with contextlib.suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.1)
        yield SimpleNamespace(port=port, stdin=server.stdin)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def iobroker(folder):
    port = free_port()
    return _serving(folder, port, "node", Path(__file__).with_name("iobroker.js"), port, **_node_modules())


def aedes(folder):
    port = free_port()
    script = f"require('net').createServer(require('aedes')().handle).listen({port}, '127.0.0.1')"
    return _serving(folder, port, "node", "-e", script, **_node_modules())


def nats(folder):
    port = free_port()
    (folder / "nats.conf").write_text(
        f'server_name: bed\nlisten: "127.0.0.1:{free_port()}"\n'
        f'jetstream {{ store_dir: "{folder}" }}\nmqtt {{ listen: "127.0.0.1:{port}" }}\n'
    )
    return _serving(folder, port, next(_debian_root().glob("usr/*bin/nats-server")), "-c", "nats.conf")


@contextlib.contextmanager
def rabbitmq(folder):
    root, port, epmd_port = _debian_root(), free_port(), free_port()
    erlang = root / "usr/lib/erlang"
    (folder / "plugins").write_text("[rabbitmq_mqtt].")
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{port}\ndistribution.listener.interface = 127.0.0.1\n"
    )
    env = {
        "HOME": folder,
        "PATH": f"{erlang / 'bin'}:{os.environ['PATH']}",
        "ERL_ROOTDIR": erlang,
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": epmd_port,
        "RABBITMQ_NODENAME": "bed@localhost",
        "RABBITMQ_DIST_PORT": free_port(),
        "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
        "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
        "RABBITMQ_MNESIA_BASE": folder / "data",
        "RABBITMQ_LOG_BASE": folder,
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none",  # no busy waiting
    }
    program = next(root.glob("usr/lib/rabbitmq/lib/*/sbin/rabbitmq-server"))
    # Erlang would otherwise start a name server of its own, and leave it behind.
    with (
        _serving(folder, epmd_port, next(erlang.glob("erts-*/bin/epmd")), **env),
        _serving(folder, port, program, **env) as server,
    ):
        yield server


SERVERS = {
    "mosquitto": Mosquitto,
    "mosquitto-bare": lambda folder: Mosquitto(folder, "allow_anonymous true\nretain_available false\nmax_qos 0"),
    "iobroker": iobroker,
    "aedes": aedes,
    "nats": nats,
    "rabbitmq": rabbitmq,
}
