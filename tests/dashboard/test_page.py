"""In Chromium."""

import asyncio
import re
from pathlib import Path

import pytest
from playwright.async_api import expect

from hushrelay._config.schema import MqttConfig
from hushrelay._measure.harness.client import Client
from hushrelay._measure.harness.process import Process
from hushrelay._measure.soak.crowd import FAULT, Crowd
from hushrelay._service.process import free_port

# Notes the time, peak and energy of every sound that the page starts.
EAVESDROP = """
window.played = [];
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when) {
  const samples = [...this.buffer.getChannelData(0)];
  played.push({ when, peak: Math.max(...samples.map(Math.abs)), energy: samples.reduce((sum, x) => sum + x * x, 0) });
  start.call(this, when);
};
"""


async def address_of(process):
    while not (found := re.search(r"http://\S+", process.output)):
        assert process.child.poll() is None, process.output
        await asyncio.sleep(0.1)
    return found[0]


async def dots(card):
    return (await card.locator(".curve .make").get_attribute("d")).count("M")


async def test_the_demo_shows_a_relay_going_quiet_and_obeys_mqtt(page, tmp_path):
    mqtt_port = free_port()
    with Process(tmp_path, "demo", "--mqtt-port", str(mqtt_port), "--http-port", str(free_port())) as demo:
        await page.goto(await address_of(demo))
        fan = page.get_by_role("article", name="fan")
        await expect(fan.locator(".loudness strong")).to_have_text(re.compile(r"−(1[5-9]|2\d) dB"))
        await expect(fan).to_contain_text("simulated")
        assert re.search(r"lamp .* standard .*\n(.*\n)*lamp .* position +-\d+\.\d dB", demo.output)
        assert "pump  For comparison" in demo.output
        await expect(page.get_by_role("article", name="pump")).to_contain_text("It is meant to stay loud")
        lamp = page.get_by_role("article", name="lamp")
        await expect(lamp.get_by_role("img", name="against the mains wave")).to_be_visible()
        await expect(lamp.locator(".timing")).to_contain_text("Aimed")
        async with Client(MqttConfig(port=mqtt_port), "demo", ("lamp/state", "lamp/info")) as client:
            await client.until(lambda: client.last("lamp/state"))
            await client.switch("lamp", "ON")
            assert set(client.counts) <= {"lamp/state", "lamp/info"}  # and none of the dashboard's subscriptions
            await client.until(lambda: client.document("lamp/info").get("training_cycles_left") == 0)
        await expect(page.get_by_role("switch", name="lamp")).to_be_checked()
        assert demo.stop() == 0
        assert "Traceback" not in demo.output


async def test_a_relay_is_worked_by_keyboard_on_a_phone_and_shows_when_its_node_is_gone(page, stage, serve):
    label = "<img src=x onerror=alert(1)>"
    stage.configure({"lamp": {"label": label}}, dashboard={"port": free_port()})
    service = await stage.start()
    await page.set_viewport_size({"width": 360, "height": 740})
    await page.goto(await serve())
    card, switch = page.get_by_role("article"), page.get_by_role("switch")
    await expect(card.get_by_role("heading")).to_have_text(label)

    for key in ("Tab", "Tab", "Tab", "Space"):
        await page.keyboard.press(key)
    await expect(switch).to_be_checked()
    await expect(switch).to_be_focused()
    for key in ("Tab", "Tab", "Tab", "Enter"):
        await page.keyboard.press(key)
    await expect(card.locator(".operations")).to_have_text("21")
    await expect(card.locator(".which")).to_have_text("Operation 21, closing")
    dashboard = stage.launch("dashboard")  # which has seen none of that
    await page.goto(await address_of(dashboard))
    await expect(card.locator(".which")).to_have_text("Operation 21, closing")
    await expect(card.get_by_role("row", name="closings")).to_have_text(re.compile(r"Last \d closings−\d+ dB−\d+ dB"))
    await expect(card.locator(".resistance")).to_have_text(re.compile(r"1\d\d\d Ω"))
    assert await dots(card) == 11
    assert len(await card.locator(".flux .reference").get_attribute("d")) > 200
    assert await page.evaluate("document.documentElement.scrollWidth") <= 360

    await card.get_by_role("button", name="Freeze").click()
    await card.get_by_role("button", name="Resume").click()
    await card.get_by_role("button", name="Reset").click()
    await expect(card).to_contain_text("measuring standard clicks first")
    service.kill()
    await expect(page.get_by_role("alert")).to_have_text("Offline: bench")
    await expect(card.get_by_role("button", name="Train")).to_be_disabled()
    await card.get_by_role("button", name="Send OFF").click()
    await stage.client.until(lambda: stage.client.last("lamp/set") == b'{"state": "OFF"}')
    stage.broker.kill()
    await expect(page.get_by_role("alert")).to_contain_text("broker cannot be reached")
    dashboard.kill()
    await expect(page.get_by_role("alert")).to_contain_text("server cannot be reached")


async def test_with_a_token_and_a_hundred_busy_nodes_a_relay_can_be_found_and_switched(page, stage):
    with stage.broker._config.open("a") as settings:  # or each of the crowd's 1800 receipts waits 40 ms for TCP
        print("set_tcp_nodelay true", file=settings)
    stage.broker.kill()
    stage.broker.start()
    stage.configure({"lamp": {}}, dashboard={"port": free_port(), "token": "a long enough token"})
    await stage.start()
    await stage.client.train("lamp", 2)
    crowd = Crowd(stage, 100)
    await crowd.appear()
    await page.goto(await address_of(stage.launch("dashboard")))
    switching = asyncio.create_task(crowd.live())
    for token, expected in (("wrong", "That is not the token"), ("a long enough token", "101 nodes, 801 relays")):
        await page.get_by_label("token").fill(token)
        await page.keyboard.press("Enter")
        await expect(page.locator("body")).to_contain_text(expected)
    await page.get_by_role("button", name="Next").click()
    await expect(page.locator("#page")).to_have_text("Page 2 of 67")
    await page.locator("summary").click()
    await expect(page.get_by_role("listitem").filter(has_text=FAULT)).to_have_count(len(crowd.faulty))
    await page.get_by_role("link", name="node-096 / relay-3").click()
    await expect(page.get_by_role("article")).to_have_count(1)
    await expect(page.get_by_role("article")).to_contain_text(FAULT)
    await page.get_by_label("Problems only").uncheck()
    await page.get_by_role("searchbox").fill("bench LAMP")
    await expect(page.get_by_role("heading", name="bench")).to_be_visible()
    await expect(page.get_by_role("article")).to_have_count(1)
    await page.get_by_role("switch").click()
    await expect(page.get_by_role("switch")).to_be_checked()
    switching.cancel()


async def test_after_a_restart_clicks_are_played_and_explained_and_a_waiting_on_is_taken_back(page, stage, serve):
    client = stage.client
    stage.configure({"lamp": {}})
    service = await stage.start()
    await client.train("lamp", 8)
    service.stop()
    stage.configure({"lamp": {}, "heater": {"min_interval_s": 3600.0}})
    await stage.start()
    await page.add_init_script(EAVESDROP)
    await page.goto(await serve())
    card, heater = (page.get_by_role("article", name=name) for name in ("lamp", "heater"))
    listen = card.get_by_role("button", name="Listen")
    await listen.click()
    await expect(card).to_contain_text("No click has been heard since the node started")
    await card.get_by_role("switch").click()
    await client.until(lambda: client.last("lamp/trace"))
    await expect(card.locator(".operations")).to_have_text("17")
    await listen.click()
    await expect(card).to_contain_text("A standard closing, then operation 17, at one gain. The sound is simulated.")
    standard, last = await page.evaluate("played")
    j_norm = client.document("lamp/telemetry")["j_norm"]
    assert j_norm < 0.3
    assert last["energy"] / standard["energy"] == pytest.approx(j_norm, rel=0.3)
    assert standard["peak"] == pytest.approx(0.9, abs=0.01)
    assert last["when"] > standard["when"] + 0.5
    await card.get_by_role("button", name="Explain").click()
    async with page.expect_popup() as opened:
        await card.get_by_role("link", name="Open the report").click()
    report = await opened.value
    await report.set_viewport_size({"width": 360, "height": 740})
    await expect(report.locator(".verdict")).to_contain_text("closings were typically -")
    assert (await report.get_by_role("img", name="Current").bounding_box())["width"] > 300
    assert await report.evaluate("[document.documentElement.scrollWidth, document.images[0].naturalWidth]") == [
        360,
        660,
    ]
    saved = await page.request.get(page.url + await card.locator(".recording").get_attribute("href"))
    assert await saved.body() == await asyncio.to_thread(Path(client.document("recording")["file"]).read_bytes)
    await card.get_by_role("button", name="Measure the standard click again").click()
    await expect(card).to_contain_text("measuring standard clicks first")

    for state in ("ON", "OFF"):
        await client.switch("heater", state)
    await client.publish("heater/set", "ON")
    await expect(heater).to_contain_text("ON is waiting for the least interval, until")
    await heater.get_by_role("switch").click()
    await expect(heater).not_to_contain_text("ON is waiting")


async def test_a_card_tells_of_training_estimates_doubt_waiting_faults_and_silence(page, stage, serve, mute_node):
    client, card, switch = stage.client, page.get_by_role("article"), page.get_by_role("switch")
    await page.goto(await serve())
    await expect(switch).to_be_checked()
    await client.publish("lamp/info", {"training_cycles": 10, "training_cycles_left": 4})
    await client.publish("lamp/telemetry", {"operation": 1, "direction": "make", "impact_estimate": 0.01})
    await expect(card.get_by_role("progressbar")).to_have_attribute("value", "6")
    await expect(card.locator(".loudness")).to_contain_text("≈ −20 dBestimated impact")
    await expect(card.locator("figure").first).to_contain_text("estimated from the coil")
    assert await dots(card) == 1

    unsteady = {"operations": 20, "typical_db": -14.0, "loud_db": -3.0, "unsteady": True}
    await client.publish("lamp/info", {"steadiness": {"make": unsteady, "break": None}, "problem": True})
    await expect(card.get_by_role("row", name="closings")).to_have_text("Last 20 closings−14 dB−3 dB")
    await expect(card.locator(".health")).to_have_text("Unsteady")
    await client.publish("lamp/state", "None")
    await client.publish("lamp/info", {"contact": "unknown"})
    await expect(card).to_contain_text("Treat the load as on")
    await expect(switch).to_have_text("Unknown")
    await switch.click()
    await client.until(lambda: client.documents("lamp/set") == [{"state": "OFF"}])

    await client.publish("lamp/state", "OFF")
    await client.publish(
        "lamp/info", {"waiting_for": "interlock", "problem": True, "fault": "the armature <b>stuck</b>"}
    )
    await expect(card).to_contain_text("ON is waiting for an interlocked relay")
    await expect(card).to_contain_text("the armature <b>stuck</b>")
    await switch.click()
    await expect(card).to_contain_text("No answer to OFF")
    await expect(page.get_by_role("alert")).to_have_text("Not answering: bench")
    await expect(card.get_by_role("button", name="Train")).to_be_disabled()
    await expect(switch).to_be_enabled()
    order = {"node": "bench", "relay": "lamp", "topic": "set", "payload": {"state": "ON"}}
    assert (await page.request.post(f"{page.url}api/command", data=order)).status == 409
    await client.publish("lamp/state", "OFF")
    await expect(page.get_by_role("alert")).to_be_hidden()
    await expect(card).not_to_contain_text("No answer")
