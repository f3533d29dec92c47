import asyncio
import json

import aiohttp
import pytest

from hushrelay._config.schema import DashboardConfig, MqttConfig, ViewerConfig
from hushrelay._dashboard.server import serve_dashboard
from hushrelay._measure.harness.client import Client
from hushrelay._measure.harness.mosquitto import Mosquitto
from hushrelay._measure.harness.process import Process, write_config
from hushrelay._service.process import free_port

TOKEN = "a long enough token"
ORDER = {"node": "bench", "relay": "lamp", "topic": "set", "payload": {"state": "ON"}}


async def view_when(session, condition):
    async with asyncio.timeout(120.0):
        while not condition(view := await (await session.get("/api/view?problems")).json()):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return view


@pytest.fixture
async def session(serve, mute_node):
    address = await serve(token=TOKEN, allowed_hosts=["relays.example"])
    async with aiohttp.ClientSession(address, headers={"Authorization": f"Bearer {TOKEN}"}) as opened:
        await view_when(
            opened, lambda view: view["relays"] and not (view["offline"] or view["relays"][0]["details"]["untold"])
        )
        yield opened


async def test_only_a_proper_request_from_the_page_itself_reaches_the_broker(stage, session):
    refused = [
        (401, {"json": ORDER, "headers": {"Authorization": "Bearer wrong"}}),
        (415, {"data": "{}"}),
        (413, {"json": ORDER | {"padding": "x" * 10_000}}),
        (400, {"json": [ORDER]}),
        (400, {"json": ORDER | {"node": ["bench"]}}),
        (400, {"json": ORDER | {"topic": "state"}}),
        (400, {"json": ORDER | {"payload": {"state": "maybe"}}}),
        (409, {"json": ORDER | {"relay": "lamp/../#"}}),
    ]
    for status, request in refused:
        assert (await session.post("/api/command", **request)).status == status, request
    for path in ("/", "/api/view", "/relays/", "/relays/api/view", "/style.css/api/view", "/api/reports/1/report.html"):
        assert (await session.get(path, headers={"Authorization": ""})).status == 401
    for path in ("/api/clicks", "/api/explain"):
        assert (await session.post(path, json=ORDER, headers={"Authorization": ""})).status == 401
        assert "newer hushrelay" in await (await session.post(path, json=ORDER)).text()
    assert (await session.post("/api/command", json=ORDER)).status == 202
    await stage.client.until(lambda: stage.client.last("lamp/set"))
    assert (stage.client.documents("lamp/set"), stage.client.counts["lamp/command"]) == ([{"state": "ON"}], 0)


async def test_an_off_is_sent_to_a_node_that_seems_gone_and_an_on_is_not(stage, session):
    await stage.client.publish("status", "offline", retain=True)
    await view_when(session, lambda view: view["offline"])
    assert (await session.post("/api/command", json=ORDER)).status == 409
    for relay, status in (("#", 409), ("unheard-of", 202), ("lamp", 202)):
        off = ORDER | {"relay": relay, "payload": {"state": "OFF"}}
        assert (await session.post("/api/command", json=off)).status == status
    await stage.client.until(lambda: stage.client.last("lamp/set"))
    assert stage.client.documents("lamp/set") == stage.client.documents("unheard-of/set") == [{"state": "OFF"}]


@pytest.mark.parametrize(
    ("parts", "answer", "words"),
    [
        ([], {"error": "the disk is nearly full"}, "the disk is nearly full"),
        ([], {"file": "/state/0001.gz"}, "recorded it in /state/0001.gz, but the file did not come"),
        ([1], {"file": "f"}, "lost part of the recording"),
        ([1, 0], {"file": "f"}, "is not a hushrelay recording"),
    ],
)
async def test_a_report_that_fails_says_why(stage, session, parts, answer, words):
    client = stage.client
    await client.publish("health", {"relays": ["lamp"], "alive_every_s": 3600})
    while (await session.post("/api/explain", json=ORDER)).status != 202:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    await client.until(lambda: client.last("lamp/command"))
    about = {"relay": "lamp", "id": client.document("lamp/command")["id"]}
    for index in parts:
        await client.publish("upload", about | {"index": index, "count": 2, "data": "anVuaw=="})
    await client.publish("recording", about | {"reason": "request"} | answer)
    view = await view_when(session, lambda view: view["relays"][0]["report"]["error"])
    assert words in view["relays"][0]["report"]["error"]


async def test_started_late_on_a_broker_without_retention_or_qos_it_shows_all_and_switches(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true\nretain_available false\nmax_qos 0") as broker:
        mqtt = MqttConfig(port=broker.port)
        settings = {
            "node": "bench",
            "mqtt": {"port": broker.port, "replay_window_s": 0.0},
            "relays": {"lamp": {"rig": "simulated"}},
        }
        async with Client(mqtt, "bench") as client:
            with Process(tmp_path, "run", "--config", write_config(tmp_path / "node.toml", settings)):
                await client.until_online()
                await client.switch("lamp", "ON")
                await client.until(lambda: client.last("lamp/trace"))
                config = ViewerConfig(mqtt=mqtt, dashboard=DashboardConfig(port=free_port()))
                async with serve_dashboard(config) as address, aiohttp.ClientSession(address) as session:
                    view = await view_when(
                        session, lambda view: any(each["details"]["traces"] for each in view["relays"])
                    )
                    details = view["relays"][0]["details"]
                    assert (details["on"], details["untold"], details["history"]) == (True, [], [[1, True, 0.0]])
                    await session.post("/api/command", json=ORDER | {"payload": {"state": "OFF"}})
                    await view_when(session, lambda view: view["relays"][0]["details"]["on"] is False)


async def test_hosts_and_origins(session):
    public = "https://relays.example:8443"
    own = [
        {"Origin": public},
        {"Origin": public, "Host": "relays.example"},
        {"Origin": public, "Host": "relays.example:8443"},
        {"Origin": public, "X-Forwarded-Host": "relays.example:8443, inner.example"},
        {"Origin": public, "Host": "relays.example", "X-Forwarded-Port": "443", "Sec-Fetch-Site": "same-origin"},
        {"Origin": "https://relays.example", "Host": "relays.example:443"},
        {"Origin": "http://[::1]:81", "Host": "[::1]"},
    ]
    foreign = [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": "http://[", "Sec-Fetch-Site": "same-origin"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Origin": public, "Host": "relays.example", "Sec-Fetch-Site": "same-site"},
        {"Origin": public, "Host": "relays.example:444"},
        {"Origin": public, "Host": "relays.example", "X-Forwarded-Port": "443"},
        {"Origin": "https://relays.example.other.example", "Host": "relays.example"},
        {"Origin": "http://rebound.example", "Host": "rebound.example"},
        {"Origin": "http://rebound.example", "X-Forwarded-Host": "rebound.example"},
        {"Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"},
    ]
    for status, cases in ((202, own), (403, foreign)):
        for headers in cases:
            assert (await session.post("/api/command", json=ORDER, headers=headers)).status == status, headers
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}
    assert (await session.get("/relays/", headers=link)).status == 200
    assert (await session.get("/api/view", headers=link)).status == 403


def retained(topic, payload):
    """A retained PUBLISH at QoS 1. A client that waited for each acknowledgement would take seconds."""
    body = len(topic).to_bytes(2) + topic.encode() + b"\0\1" + payload.encode()
    size = [len(body)] if len(body) < 128 else [len(body) % 128 + 128, len(body) // 128]
    return bytes([0x33, *size]) + body


async def test_started_late_it_shows_500_nodes_and_every_problem(tmp_path):
    relays, packets, faults = [f"relay-{k}" for k in range(8)], [], []
    for node in (f"node-{number:03}" for number in range(500)):
        packets += [retained(f"hushrelay/{node}/status", "online")]
        packets += [retained(f"hushrelay/{node}/health", json.dumps({"relays": relays}))]
        faults += [[node, relays[len(faults) % 8], "jammed"]]
        for relay in [*relays, "renamed"]:
            info = {"problem": True, "fault": "jammed"} if relay == faults[-1][1] else {}
            packets += [retained(f"hushrelay/{node}/{relay}/info", json.dumps(info).ljust(400))]
            packets += [retained(f"hushrelay/{node}/{relay}/state", "ON")]
    with Mosquitto(tmp_path) as broker:
        reader, writer = await asyncio.open_connection("127.0.0.1", broker.port)
        writer.write(b"\x10\x0c\0\4MQTT\4\2\0\0\0\0")
        await reader.readexactly(4)
        for first in range(0, len(packets), 500):
            writer.writelines(packets[first : first + 500])
            await reader.readexactly(4 * 500)
        writer.close()
        config = ViewerConfig(mqtt=MqttConfig(port=broker.port), dashboard=DashboardConfig(port=free_port()))
        async with serve_dashboard(config) as address, aiohttp.ClientSession(address) as session:
            view = await view_when(session, lambda view: (view["relay_count"], view["problem_count"]) == (4000, 500))
    assert (view["node_count"], view["offline"], view["problems"]) == (500, [], faults)
