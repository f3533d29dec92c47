"""Behind real nginx, in Chromium."""

import asyncio
import contextlib
import os
import shutil
import subprocess

import pytest
from playwright.async_api import expect

from hushrelay._service.process import free_port

TOKEN = "a long enough token"
HOST = "proxy_set_header Host $host;"
WHOLE_HOST = "proxy_set_header Host $http_host;"
FORWARDED = """proxy_set_header X-Forwarded-Host $host; proxy_set_header X-Forwarded-Proto $scheme;
    proxy_set_header X-Forwarded-Port $server_port; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;"""
# The scheme, the path as typed, and the location. Without TLS, a browser sends no Sec-Fetch headers.
SITES = [
    ("https", "/", "/ { proxy_pass http://ADDRESS; }"),
    ("http", "/", "/ { proxy_pass http://ADDRESS; }"),
    ("https", "/relays/", f"/relays/ {{ proxy_pass http://ADDRESS/; {HOST} }}"),
    ("http", "/relays", f"/relays {{ proxy_pass http://ADDRESS/; {HOST} {FORWARDED} }}"),
    ("http", "/home/relays", f"/home/relays {{ proxy_pass http://ADDRESS; {WHOLE_HOST} }}"),
    ("https", "/relays/", f"/relays/ {{ proxy_pass http://dashboard; proxy_http_version 1.1; {FORWARDED} }}"),
]
FROM_ANOTHER_PAGE = """async (url) => {
  const body = JSON.stringify({ node: "bench", relay: "lamp", topic: "set", payload: { state: "ON" } });
  const json = { "Content-Type": "application/json" };
  const ways = [{ mode: "no-cors" }, { headers: json }, { headers: { ...json, "X-Hushrelay-Page": "1" } }];
  const calls = ways.map((way) => fetch(`${url}api/command`, { method: "POST", credentials: "include", body, ...way }));
  calls.push(fetch(`${url}api/view`, { credentials: "include" }));
  return (await Promise.allSettled(calls)).some((call) => call.value?.ok);
}"""


@pytest.fixture
async def nginx(tmp_path):
    """Starts it with a server for each scheme and location, and returns their ports."""
    certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key -out cert"
    await (await asyncio.create_subprocess_exec("openssl", *certificate.split(), cwd=tmp_path)).wait()
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    with contextlib.ExitStack() as stack:

        async def start(dashboard, sites):
            address, ports = dashboard.split("/")[2], set()
            while len(ports) < len(sites):
                ports.add(free_port())
            servers = [
                f"server {{ listen 127.0.0.1:{port} {'ssl' * (scheme == 'https')}; location {location} }}"
                for port, (scheme, location) in zip(ports, sites, strict=True)
            ]
            folders = [f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")]
            (tmp_path / "nginx.conf").write_text(
                f"""daemon off; master_process off; pid nginx.pid; events {{}} http {{
                access_log off; ssl_certificate cert; ssl_certificate_key key; upstream dashboard {{ server ADDRESS; }}
                {" ".join(folders + servers)} }}""".replace("ADDRESS", address)
            )
            command = [program, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]
            process = stack.enter_context(subprocess.Popen(command))  # noqa: ASYNC220
            stack.callback(process.kill)
            while not (tmp_path / "nginx.pid").exists():  # which it writes once it listens
                assert process.poll() is None
                await asyncio.sleep(0.01)
            return list(ports)

        yield start


async def test_it_works_behind_nginx_as_people_configure_it_and_refuses_other_origins(
    page, stage, serve, nginx, mute_node
):
    client, elsewhere = stage.client, "/ { default_type text/html; return 200 'another site'; }"
    *ports, http_port, https_port = await nginx(
        await serve(token=TOKEN, allowed_hosts=["relays.test"]),
        [*((scheme, location) for scheme, _, location in SITES), ("http", elsewhere), ("https", elsewhere)],
    )
    for count, (port, (scheme, path, _)) in enumerate(zip(ports, SITES, strict=True), 1):
        await page.context.clear_cookies()
        await page.goto(f"{scheme}://relays.test:{port}{path}", wait_until="commit")
        folder = f"{scheme}://relays.test:{port}{path.rstrip('/')}/"
        await page.wait_for_url(folder)
        await page.get_by_label("token").fill(TOKEN)
        await page.keyboard.press("Enter")
        await page.get_by_role("switch").click()
        await client.until(lambda count=count: client.counts["lamp/set"] == count)
        await client.publish("lamp/state", "ON")
        (cookie,) = await page.context.cookies()
        assert (cookie["path"], cookie["secure"]) == (path.rstrip("/") or "/", scheme == "https")

        # Another port of the same host is the hard case: the browser sends the cookie along.
        await page.goto(f"{scheme}://relays.test:{https_port if scheme == 'https' else http_port}/")
        assert not await page.evaluate(FROM_ANOTHER_PAGE, folder)
    assert client.documents("lamp/set") == [{"state": "OFF"}] * len(SITES)


async def test_without_a_token_only_loopback_gets_through_a_proxy_that_hides_the_host(
    page, stage, serve, nginx, mute_node
):
    (port,) = await nginx(await serve(), [("http", "/ { proxy_pass http://ADDRESS; }")])
    await page.goto(f"http://rebound.test:{port}/")
    await page.get_by_role("switch").click()
    await expect(page.locator("body")).to_contain_text("'rebound.test' is not in dashboard.allowed_hosts")
    await page.goto(f"http://127.0.0.1:{port}/")
    await page.get_by_role("switch").click()
    await stage.client.until(lambda: stage.client.last("lamp/set"))
    assert stage.client.counts["lamp/set"] == 1
