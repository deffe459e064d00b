"""A self-contained console page. It holds no data: its script polls for JSON, and writes that as text."""

import base64
import hashlib
from collections.abc import Awaitable, Callable
from functools import cache
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aiohttp import web

_SHELL = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
<header><h1>{title}</h1><span id="status" role="status">Connecting</span></header>
<main>
{body}</main>
<p id="notice" role="alert" hidden></p>
<script>{script}</script>
</body>
</html>
"""


@cache
def asset(name: str, package: str = "freshcdn.console") -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


def security_policy(style: str, script: str | None) -> str:
    """Only this very style and script apply, and only the script may fetch, from where it came."""

    def digest(text: str) -> str:
        return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

    rules = ["default-src 'none'", "base-uri 'none'", "form-action 'none'", "img-src data:"]
    rules.append(f"style-src {digest(style)}")
    if script:
        rules += [f"script-src {digest(script)}", "connect-src 'self'"]
    return "; ".join(rules)


def console_page(
    title: str, body: str, script: str, style: str = ""
) -> Callable[["web.Request"], Awaitable["web.Response"]]:
    """A handler for the page. `body` is fixed HTML; `script` and `style` follow the shared ones."""
    from aiohttp import web

    style, script = asset("colours.css") + asset("console.css") + style, asset("console.js") + script
    html = _SHELL.format(title=escape(title), style=style, body=body, script=script)
    headers = {
        # In a frame, another site's page could trick a visitor into pressing our buttons.
        "Content-Security-Policy": security_policy(style, script) + "; frame-ancestors 'none'",
        "Referrer-Policy": "same-origin",  # the address may hold the token
        "Cache-Control": "no-store",
    }

    async def page(request: web.Request) -> web.Response:
        return web.Response(text=html, content_type="text/html", headers=headers)

    return page
