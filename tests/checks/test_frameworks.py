"""Real applications: just the planted bugs are errors, and the printed cures remove them."""

import re
import secrets
import socket
import sys
import threading
from typing import Annotated
from urllib.parse import urlencode

import pytest
import uvicorn
from fastapi import Depends, FastAPI, Header, HTTPException, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.security import HTTPBearer

import freshcdn
from tests.checks.conftest import CLOUDFLARE, CLOUDFRONT, EVERYTHING, FASTLY, FOUR, errors
from tests.commands import fetch, read_until, running
from tests.conftest import ROOT


def found(result):
    assert not result.problems, result
    return {(each["kind"], each["route"], each["like"]) for each in result.errors}


def apply_cures(result, send):
    """Does what each cure says first: send a field, or use another cache policy. Gives the profiles then."""
    likes = {like: like for like in FOUR}
    for finding in result.errors:
        if "UseOriginCacheControlHeaders-QueryStrings" in finding["cure"]:
            likes[finding["like"]] = f"{CLOUDFRONT}-query-strings"
        else:
            send(finding["route"], *re.search(r"(?i)send `([\w-]+): ([^`]+)`|$", _as_field(finding)).groups())
    return list(likes.values())


def _as_field(finding):
    return finding["cure"].replace("Add `no-cache=", "Send `Cache-Control: no-cache=")


def test_django_with_sessions_and_its_admin(tmp_path):
    with running([sys.executable, "-m", "tests.checks.django_shop", tmp_path / "db"], cwd=ROOT) as process:
        _, port, *sessions = read_until(process, "ready")[-1].split()
        url, users = f"http://127.0.0.1:{port}", [f"Cookie: sessionid={key}" for key in sessions]
        result = freshcdn.check(url, like=FOUR, users=users, exclude=["*/user/?*", "*/user/2/*", "*/add/"])
        assert result.to_dict()["covered"]["pages"] > 25
        assert found(result) == {
            # Django's own: only staff may fetch this script, yet it has no Cache-Control. Whichever
            # comes first is stored, the script or the redirect to the login, and the latter breaks the admin.
            ("leak", "/admin/jsi18n/", EVERYTHING),
            ("leak", "/bugs/account/", EVERYTHING),
            *(("leak", "/bugs/export.csv", like) for like in (CLOUDFLARE, EVERYTHING)),
            ("shared-cookie", "/bugs/form/", CLOUDFRONT),
            ("wrong-variant", "/bugs/search/", CLOUDFRONT),
        }

        def send(path, field, value):
            fetch(f"{url}/cure?{urlencode({'path': path, 'field': field, 'value': value})}")

        likes = apply_cures(result, send)
        cured = freshcdn.check(url, "/admin/jsi18n/", like=likes, users=users, exclude="/admin/*")
        assert errors(cured) == set()


TOKENS = {"first-token": "first", "second-token": "second"}


def user(credentials: Annotated[object, Depends(HTTPBearer())]):
    if credentials.credentials not in TOKENS:
        raise HTTPException(401)
    return TOKENS[credentials.credentials]


@pytest.fixture
def api():
    app, cures = FastAPI(), {}
    app.add_middleware(GZipMiddleware, minimum_size=1)
    app.add_middleware(CORSMiddleware, allow_origins=["https://shop.example"], allow_credentials=True)

    def route(path, control, **fields):
        async def sending(response: Response):
            response.headers.update({"Cache-Control": control, **fields} | cures.get(path, {}))
            response.headers["X-Request-Id"] = secrets.token_hex()

        return app.get(path, dependencies=[Depends(sending)])

    async def own(name: Annotated[str, Depends(user)]):
        return {"name": name}

    async def greeting(accept_language: Annotated[str, Header()] = "en"):
        return "hallo" if accept_language == "de" else "hello"

    route("/orders", "private, no-store")(own)
    route("/bugs/me", "no-store")(own)
    route("/bugs/feed", "public, max-age=60")(own)
    route("/bugs/greeting", "max-age=60", Vary="Accept-Language")(greeting)
    route("/products", "max-age=60")(lambda: {"served": secrets.token_hex(), "items": [1, 2]})
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}", cures
        server.should_exit = True
        thread.join()


def test_fastapi_with_bearer_tokens(api):
    url, cures = api
    users = [f"Authorization: Bearer {token}" for token in TOKENS]
    result = freshcdn.check(url, "/openapi.json", like=FOUR, users=users)
    assert found(result) == {
        ("leak", "/bugs/me", FASTLY),
        *(("leak", "/bugs/feed", like) for like in (EVERYTHING, FASTLY, CLOUDFRONT)),
        *(("wrong-variant", "/bugs/greeting", like) for like in (EVERYTHING, CLOUDFRONT)),
    }
    likes = apply_cures(result, lambda path, field, value: cures.setdefault(path, {}).update({field: value}))
    assert errors(freshcdn.check(url, "/openapi.json", like=likes, users=users)) == set()
