"""Who may talk to the dashboard. A browser sends any site's requests to loopback, so host and origin are checked."""

import hashlib
import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from hushrelay._config.schema import DashboardConfig
from hushrelay._errors import UserError

COOKIE = "hushrelay"
_LEAST_TOKEN_CHARACTERS = 12
_OPEN_PATHS = ("/login", "/style.css")
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _same(offered: str, expected: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), expected.encode(errors="replace"))


class Guard:
    def __init__(self, config: DashboardConfig, login_page: bytes) -> None:
        self._config = config
        self._login_page = login_page
        self._token = config.read_token()
        if self._token is not None and len(self._token) < _LEAST_TOKEN_CHARACTERS:
            raise UserError(f"the dashboard's token needs at least {_LEAST_TOKEN_CHARACTERS} characters")
        self._cookie = hashlib.sha256(f"hushrelay cookie {self._token}".encode(errors="replace")).hexdigest()
        self._names = {"localhost", config.host.lower(), *config.allowed_hosts}
        if not config.on_loopback:
            self._names |= {socket.gethostname().lower(), f"{socket.gethostname().lower()}.local"}

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if not self._is_our_host(host):
            raise web.HTTPForbidden(text="this host name is not in dashboard.allowed_hosts")
        origin = request.headers.get("Origin")
        foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none")
        following_a_link = request.path == "/" and request.headers.get("Sec-Fetch-Mode") == "navigate"
        if origin not in (None, f"http://{host}", f"https://{host}") or (foreign and not following_a_link):
            raise web.HTTPForbidden(text="requests from other origins are refused")
        if request.path in _OPEN_PATHS or self._is_admitted(request):
            return await handler(request)
        if request.path == "/":
            return self._ask_for_token("")
        raise web.HTTPUnauthorized(text="the token is needed")

    async def log_in(self, request: web.Request) -> web.Response:
        offered = (await request.post()).get("token")
        if self._token is None or not isinstance(offered, str) or not _same(offered.strip(), self._token):
            return self._ask_for_token("That is not the token.")
        response = web.Response(status=303, headers={"Location": "./"})
        response.set_cookie(COOKIE, self._cookie, httponly=True, samesite="Strict", max_age=90 * 24 * 3600)
        return response

    def _ask_for_token(self, note: str) -> web.Response:
        page = self._login_page.replace(b"<!--note-->", note.encode())
        return web.Response(status=401, body=page, content_type="text/html", charset="utf-8")

    def _is_admitted(self, request: web.Request) -> bool:
        return (
            self._token is None
            or _same(request.headers.get("Authorization", ""), f"Bearer {self._token}")
            or _same(request.cookies.get(COOKIE, ""), self._cookie)
        )

    def _is_our_host(self, host: str) -> bool:
        """A bare address cannot be rebound by another site's DNS, so only names need to be listed."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or not self._config.on_loopback
        except ValueError:
            return False
