import asyncio
import logging
import re
import signal
import subprocess

import pytest

from hushrelay._cli.main import main
from hushrelay._config.load import load_config
from hushrelay._config.schema import MqttConfig
from hushrelay._measure.harness.client import Client
from hushrelay._measure.harness.mosquitto import Mosquitto
from hushrelay._service.process import free_port
from support.commands import CHECKOUT
from support.links import Wire, eventually, node_config, online, running, served

PASSWORD = "correct horse battery"
KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


def user(guarded):
    return Client(MqttConfig(**guarded, username="homeassistant", password=PASSWORD), "pi")


def run(folder, command):
    subprocess.run(command, shell=True, cwd=folder, check=True, capture_output=True)


def make_certificates(folder):
    request = f"openssl req -x509 {KEY} -days 2"
    run(folder, f"{request} -subj /CN=ca -keyout ca.key -out ca.crt -addext keyUsage=keyCertSign")
    for name in ("broker", "client"):
        leaf = "-addext subjectAltName=IP:127.0.0.1,DNS:broker.example -addext basicConstraints=CA:FALSE"
        run(folder, f"{request} -subj /CN={name} -keyout {name}.key -out {name}.crt -CA ca.crt -CAkey ca.key {leaf}")


@pytest.fixture
def guarded(tmp_path):
    """A broker with TLS, client certificates, passwords and the ACL of deploy/."""
    make_certificates(tmp_path)
    (tmp_path / "passwd").touch(0o600)
    for name in ("pi", "homeassistant"):
        run(tmp_path, f"mosquitto_passwd -b passwd {name} '{PASSWORD}'")
    files = {"cafile": "ca.crt", "certfile": "broker.crt", "keyfile": "broker.key", "password_file": "passwd"}
    settings = [f"{key} {tmp_path / name}" for key, name in files.items()]
    settings += ["require_certificate true", f"acl_file {CHECKOUT / 'deploy' / 'mosquitto.acl'}"]
    with Mosquitto(tmp_path, "\n".join(settings)) as broker:
        tls = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key"}
        yield {"port": broker.port, "tls": True, **{key: tmp_path / name for key, name in tls.items()}}


@pytest.mark.parametrize("secret", [{"password_file": "secret.txt"}, {"password_env": "SECRET"}])
async def test_tls_client_certificate_password_and_acl(stage, guarded, secret, monkeypatch, caplog, capsys):
    caplog.set_level(logging.DEBUG, "hushrelay")
    monkeypatch.setenv("SECRET", PASSWORD)
    (stage.folder / "secret.txt").write_bytes(f"\ufeff{PASSWORD}\r\n".encode())
    config = stage.configure({"lamp": {}}, node="pi", mqtt={**guarded, "username": "pi", **secret})
    async with user(guarded) as client, online(load_config(config), client):
        await client.switch("lamp", "ON")
        await client.until(
            lambda: client.last("lamp/trace") and client.last("/homeassistant/device/hushrelay_pi/config")
        )
    assert main(["check", "--config", str(config)]) == 0
    assert PASSWORD not in caplog.text + str(client.received) + capsys.readouterr().out


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"password": "hunter2"}, "Not authorized"),
        ({"host": "localhost"}, "mqtt.tls_server_name"),
        ({"tls_server_name": "other.example"}, "not valid for 'other.example'"),
    ],
)
async def test_a_refused_login_or_a_wrong_certificate_is_named(tmp_path, guarded, caplog, mistake, cause):
    async with running(node_config(tmp_path, 0, mqtt={**guarded, "username": "pi", "password": PASSWORD, **mistake})):
        await eventually(lambda: cause in caplog.text)
    assert not re.search(f"hunter2|{PASSWORD}|Traceback", caplog.text)


@pytest.mark.parametrize("transport", ["tcp", "websockets"])
async def test_a_certificate_made_out_to_another_name(tmp_path, transport):
    make_certificates(tmp_path)
    port = free_port()
    listener = f"listener {port} 127.0.0.1\nprotocol {'mqtt' if transport == 'tcp' else transport}\nsocket_domain ipv4"
    files = f"certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key"
    with Mosquitto(tmp_path, f"allow_anonymous true\n{listener}\n{files}") as broker:
        tls = {"tls": True, "ca_file": tmp_path / "ca.crt", "tls_server_name": "broker.example"}
        config = node_config(tmp_path, port, mqtt={"host": "localhost", "transport": transport, **tls})
        async with Client(MqttConfig(port=broker.port), "bench") as client, online(config, client):
            await client.switch("lamp", "ON")
            await client.until(lambda: client.last("lamp/trace"))


async def test_an_expired_certificate_is_named_once_and_its_renewal_needs_no_restart(tmp_path, guarded, caplog):
    run(tmp_path, f"openssl req -new {KEY} -subj /CN=pi -keyout pi.key -out pi.csr")
    sign = "openssl x509 -req -in pi.csr -CA ca.crt -CAkey ca.key -out pi.crt -days"
    run(tmp_path, f"{sign} 0")  # it ends as it begins
    await asyncio.sleep(1.0)
    login = {"username": "pi", "password": PASSWORD, "cert_file": tmp_path / "pi.crt", "key_file": tmp_path / "pi.key"}
    config = node_config(tmp_path, 0, {"lamp": {"power_on": "on"}}, "pi", guarded | login)
    async with user(guarded) as client, running(config) as node:
        await eventually(lambda: "certificate expired" in caplog.text)
        (tmp_path / "pi.crt").write_text("half written")
        await asyncio.sleep(0.5)
        run(tmp_path, f"{sign} 2")
        await client.until(lambda: client.last("lamp/state") == b"ON")
        assert node.relays["lamp"].operations == 1
    assert not [record for record in caplog.records if not record.name.startswith("hushrelay")]


async def test_sighup_reads_the_login_again_and_moves_nothing(stage, guarded):
    (stage.folder / "secret.txt").write_text(PASSWORD)
    settings = {**guarded, "username": "pi", "password_file": "secret.txt"}
    config = stage.configure({"lamp": {}}, node="pi", mqtt=settings)
    async with user(guarded) as client:
        service = stage.launch()
        await client.until_online()
        await client.switch("lamp", "ON")
        config.write_text("no longer a config")
        for count, secret in enumerate(("wrong", PASSWORD), 1):
            (stage.folder / "secret.txt").write_text(secret)
            service.child.send_signal(signal.SIGHUP)
            await eventually(lambda count=count: service.output.count("keeping the old settings") == count)
            await eventually(lambda: "Not authorized" in service.output)
        await client.until(lambda: client.payloads("status") == [b"online", b"offline", b"online"])
        assert (client.last("lamp/state"), client.document("lamp/info")["operations"]) == (b"ON", 1)
        assert service.stop() == 0
    assert not re.search(f"{PASSWORD}|Traceback", service.output)


async def test_a_link_that_dies_silently_is_noticed_while_idle(stage, caplog):
    async with Wire(stage.port) as wire:
        config = node_config(stage.folder, wire.port, {"lamp": {"power_on": "on"}}, mqtt={"keepalive_s": 1})
        async with online(config, stage.client) as node:
            wire.flowing.clear()
            await eventually(lambda: "no link to the broker" in caplog.text)
            stage.client.forget()
            wire.flowing.set()
            await stage.client.until(lambda: stage.client.last("lamp/state") == b"ON")
            assert node.relays["lamp"].operations == 1


async def test_home_assistant_discovery_works_and_is_resent_on_its_birth_message(stage):
    client, topic = stage.client, "/homeassistant/device/hushrelay_bench/config"
    stage.configure({"Küche 1": {"label": "{{ Kitchen }}"}, "küche_1": {}})
    async with served(stage):
        await check_discovery(client, topic)


async def check_discovery(client, topic):
    discovery = client.document(topic)
    entities = list(discovery["components"].values())
    assert discovery["device"]["identifiers"]
    assert discovery["origin"]["name"]
    assert discovery["availability_topic"] == "hushrelay/bench/status"
    assert len({entity["unique_id"] for entity in entities}) == len(entities)
    assert all(re.fullmatch(r"[A-Za-z0-9_-]+", key) for key in discovery["components"])
    assert {entity["platform"] for entity in entities} == {"switch", "sensor", "binary_sensor", "button"}
    for entity in entities:
        for field in re.findall(r"value_json\.(\w+)", entity.get("value_template", "")):
            assert field in client.document(entity["state_topic"].removeprefix("hushrelay/bench/"))
        if "payload_press" in entity:
            await client.publish(f"/{entity['command_topic']}", entity["payload_press"])
    await client.switch("Küche 1", "ON")
    assert client.counts["error"] == 0

    client.forget()
    await client.publish("/homeassistant/status", "online")
    await client.until(lambda: client.last(topic) and client.last("Küche 1/state") == b"ON")
