import contextlib
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.async_api import async_playwright, expect

from hushrelay._config.schema import DashboardConfig, MqttConfig, ViewerConfig
from hushrelay._dashboard.server import serve_dashboard
from hushrelay._service.process import free_port

expect.set_options(timeout=120_000)  # only a failing test waits this long


@pytest.fixture
async def page():
    """In Chromium, to which every name under .test is loopback."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=shutil.which("chromium") or shutil.which("chrome"),
            args=["--host-resolver-rules=MAP *.test 127.0.0.1", "--no-proxy-server"],
        )
        opened, errors, hosts = await browser.new_page(ignore_https_errors=True), [], set()
        opened.set_default_timeout(120_000)
        opened.on("pageerror", lambda error: errors.append(error))
        opened.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        opened.on("dialog", lambda dialog: dialog.accept())
        yield opened
        await browser.close()
        assert (errors, {host for host in hosts if not host.endswith(".test")} - {"127.0.0.1"}) == ([], set())


@pytest.fixture
async def serve(stage):
    """Starts a dashboard in this process, and returns its address."""
    async with contextlib.AsyncExitStack() as stack:

        async def start(**settings):
            dashboard = DashboardConfig(port=free_port(), **settings)
            config = ViewerConfig(mqtt=MqttConfig(port=stage.port, replay_window_s=0.0), dashboard=dashboard)
            return await stack.enter_async_context(serve_dashboard(config))

        yield start


@pytest.fixture
async def mute_node(stage):
    """What the first release left retained, with nothing behind it."""
    retained = {"lamp/state": "ON", "lamp/info": {"label": "lamp"}, "health": {"relays": ["lamp"]}, "status": "online"}
    for topic, payload in retained.items():
        await stage.client.publish(topic, payload, retain=True)
    await stage.client.until(lambda: stage.client.last("status"))
