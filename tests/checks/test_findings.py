"""Bugs that must be found, and lookalikes that must not."""

import base64
import gzip
import json
import random
import secrets
import time
from itertools import count

import pytest

from tests.checks.conftest import (
    CLOUDFLARE,
    CLOUDFRONT,
    EVERYTHING,
    FASTLY,
    FOUR,
    MINUTE,
    OPTIMIZED,
    PRIVATE,
    errors,
    links,
    page,
)


def noise():
    counter, turn, seen, draw = count(), count(), count(), random.Random(1)
    return {
        "nonce": lambda: f'<input name="csrf" value="{secrets.token_urlsafe()}">',
        "clock": lambda: f"made at {time.time()}, {time.ctime()}",
        "counter": lambda: f"visitor {next(counter)}",
        "turns": lambda: ["buy shoes", "buy hats"][next(turn) % 2],
        "advertisement": lambda: draw.choice(["buy shoes", "buy hats"]),
        "order": lambda: "<li>".join(draw.sample(["one", "two", "three"], 3)),
        "edited": lambda: "first edition" if next(seen) < 4 else "second edition",
    }


def with_settings(result, folder):
    """A profile's file with a rule for each error, as it printed."""
    rules = [f'[[rule]]\npath = "{each["route"]}"\n{each["setting"]}\n' for each in result.errors]
    (folder / "cured.toml").write_text(
        f'format = 1\nextends = "{result.errors[0]["like"]}"\n{"".join(rules)}'
    )
    return folder / "cured.toml"


def test_each_planted_bug_is_an_error_under_just_the_profiles_that_have_it(site):
    site.pages |= {
        "/": page(
            links("/account", "/me.png", "/api", "/find?q=a", "/find?q=b", "/sale", "/hi", "/settings")
        ),
        "/account": lambda request: page(f"orders of {request.who}", {"Vary": "Cookie"}),
        "/me.png": lambda request: page(f"picture of {request.who}", {"Content-Type": "image/png"}),
        "/api": lambda request: page(json.dumps(request.who), {"Cache-Control": "no-store"}),
        "/find": lambda request: page(f"results for {request.query}"),
        "/sale": lambda _: page("a sale", Set_Cookie=f"visitor={secrets.token_hex()}"),
        "/hi": lambda request: page(request.headers.get("Accept-Language", "en"), Vary="Accept-Language"),
    }
    found = {
        (each["kind"], each["route"], each["like"]): each["cause"] for each in site.check(like=FOUR).errors
    }
    assert found == {
        ("leak", "/account", EVERYTHING): "vary-ignored",
        **{("leak", "/me.png", like): "cookie-not-in-key" for like in (CLOUDFLARE, EVERYTHING, FASTLY)},
        ("leak", "/api", FASTLY): "no-store-ignored",
        ("wrong-variant", "/find", CLOUDFRONT): "query-not-in-key",
        ("shared-cookie", "/sale", CLOUDFRONT): "set-cookie-replayed",
        **{("wrong-variant", "/hi", like): "vary-ignored" for like in (EVERYTHING, CLOUDFRONT)},
    }


def test_noise_is_no_finding_and_hides_none_even_of_one_byte(site):
    for name, sound in noise().items():
        site.pages[f"/sound/{name}"] = lambda _, made=sound: page(f"<p>1 2 0</p>{made()}")
    for name, beside in noise().items():
        site.pages[f"/leaks/{name}"] = lambda request, made=beside: page(
            f"<p>1 2 0</p>unread: {['guest', 'alice', 'bob'].index(request.who)} {made()}"
        )
    assert errors(site.check()) == {("leak", f"/leaks/{name}") for name in noise()}


def test_what_only_looks_personal_is_no_error(site):
    draw, made, seen = random.Random(2), {}, count()

    def bucket(request):  # a user is pinned to a group, and a guest gets any
        return {"alice": "A", "bob": "B"}.get(request.who) or draw.choice("ABCD")

    site.pages |= {
        "/experiment": lambda request: page(f"<p>button {bucket(request)}</p>"),
        "/group-cookie": lambda _: page("same", Set_Cookie=f"group={draw.choice('AB')}"),
        "/constant-cookie": page("same", Set_Cookie="currency=EUR; Path=/"),
        "/deleted-cookie": page("same", Set_Cookie="messages=; Max-Age=0"),
        "/balanced": lambda _: page("same", Set_Cookie=f"AWSALB={secrets.token_hex()}"),
        "/traced": lambda request: page("same", X_Id=secrets.token_hex(), X_RateLimit_Limit=len(request.who)),
        "/zipped": lambda _: page(
            gzip.compress(b"same", mtime=draw.randrange(9999)), Content_Encoding="gzip"
        ),
        "/own-cache": lambda request: page(made.setdefault(request.who, f"rendered at {time.time()}")),
        "/timed": lambda request: page(f"made in {len(request.who) + draw.random():.2f} ms"),
        "/broken-for-users": lambda request: page("fine", status=200 if request.who == "guest" else 500),
        "/flaky": lambda _: page("oops", status=500) if next(seen) % 5 == 4 else page("fine"),
        "/needless-vary": page("same", Vary="Cookie, Accept-Language, User-Agent, X-Anything"),
        "/shared?utm_source=mail": None,
        "/shared": lambda request: page(f'<meta property="og:url" content="{request.path}">'),
        "/signed?v=1": None,
        "*": lambda request: page("a file", status=200 if request.query else 404),
        "/style.css?v=1": None,
        "/style.css": page("p {}", Content_Type="text/css"),
    }
    result = site.check(like=[EVERYTHING, CLOUDFRONT], limits={"connections": 1})
    assert errors(result) == set()
    assert [each["path"] for each in result.findings if each["kind"] == "shared-cookie"] == ["/balanced"]


def test_a_leak_shows_wherever_the_private_part_is(site):
    site.pages |= {
        "/field": lambda request: page("same", X_Account=request.who),
        "/redirect": lambda request: page(status=302, Location=f"/settings?of={request.who}"),
        "/zipped": lambda request: page(
            gzip.compress(f"{secrets.token_hex()} {request.who}".encode()), Content_Encoding="gzip"
        ),
        "/order": lambda request: page(f"[0,{'1,2' if request.who == 'alice' else '2,1'},{random.random()}]"),
        "/run-in": lambda request: page(f"{request.who}{secrets.randbits(64)}"),
        "/far-down": lambda request: page(b"." * 2**20 + request.who.encode()),
        "/second-only": lambda request: page("the admin's" if request.who == "bob" else "everyone's"),
        "/added": lambda request: page(
            f"<p>{secrets.token_hex()}</p>" + "<b>staff" * (request.who != "guest")
        ),
    }
    assert errors(site.check()) == {("leak", path) for path in site.pages if path not in ("/", "/settings")}


def test_a_user_may_get_the_guests_page_even_where_a_pass_is_remembered(site):
    site.pages["/home"] = lambda request: page(request.who, MINUTE if request.who == "guest" else PRIVATE)
    (finding,) = site.check(like=FASTLY).errors
    assert (finding["kind"], finding["path"]) == ("wrong-variant", "/home")
    assert finding["happened"].startswith("User 1 got the response that was made for a guest")
    assert "guests' response too" in finding["cure"]
    assert "`Vary: Cookie`" in finding["cure"]
    site.pages["/home"] = lambda request: page(request.who, Vary="Cookie")
    assert site.check(like=FASTLY).passed


def test_formats_and_cors_are_variants_whether_or_not_vary_always_says_so(site):
    def cors(request):
        origin = request.headers["Origin"]
        return page("font", **({"Access_Control_Allow_Origin": origin, "Vary": "Origin"} if origin else {}))

    site.pages |= {
        "/next": lambda request: page("0:[]" if request.headers["RSC"] else "<p>", Vary="RSC, Next-Url"),
        "/cors": cors,
        "/unannounced": lambda request: page("<tr>" if request.headers["HX-Request"] else "<html>"),
        "/strict": lambda request: page("x", status=400 if request.headers["X-Shop"] else 200, Vary="X-Shop"),
    }
    result = site.check(like=[EVERYTHING, FASTLY], users=())
    assert {(each["path"], each["like"]) for each in result.errors} == {
        *(("/next", EVERYTHING), ("/cors", FASTLY)),
        *(("/unannounced", EVERYTHING), ("/unannounced", FASTLY)),
    }


def test_what_the_cdn_withholds_is_named_and_the_printed_settings_cure_it(site, tmp_path):
    site.pages |= {
        "/find?q=a": None,
        "/find": lambda request: page(f"results for {request.query}"),
        "/hi": lambda request: page(request.headers.get("Accept-Language", "en"), Vary="Accept-Language"),
        "/form": lambda _: page("a form", Set_Cookie=f"csrf={secrets.token_hex()}"),
        "/plain": page("the same without any of them"),
    }
    result = site.check(like=OPTIMIZED)
    assert {(each["kind"], each["route"], each["cause"]) for each in result.errors} == {
        ("stripped", "/settings", "cookie-withheld"),
        ("stripped", "/find", "query-withheld"),
        ("stripped", "/hi", "field-withheld"),
        ("stripped", "/form", "set-cookie-removed"),
    }
    assert errors(site.check(like=with_settings(result, tmp_path))) == set()


def test_private_is_no_cure_where_the_cdn_overrules_it(site):
    (finding,) = site.check(like=f"{OPTIMIZED}+all-viewer").errors
    assert (finding["kind"], finding["path"], finding["cause"]) == ("leak", "/settings", "minimum-ttl")
    assert "minimum TTL is 0" in finding["cure"]


def test_warnings_fail_nothing(site):
    site.pages |= {
        "/app.mjs": page("code", Content_Type="text/javascript"),
        "/app.css": page("p {}", {"Cache-Control": "max-age=0", "ETag": '"1"'}, Content_Type="text/css"),
        "/report.pdf": page("really a page", {}),
    }
    result = site.check(like=CLOUDFLARE)
    assert result.passed
    assert {(each["kind"], each["path"]) for each in result.findings} == {
        *(("not-cached", "/"), ("not-cached", "/app.mjs"), ("not-cached", "/app.css")),
        ("long-lived", "/report.pdf"),
    }


@pytest.mark.parametrize("disguise", ["/account/freshcdn.css", "/account.css"])
def test_a_page_that_is_stored_under_an_assets_name_leaks(site, disguise):
    site.pages |= {
        "/account": lambda request: page(f"orders of {request.who}", {}),
        "*": lambda request: site.pages["/account"](request) if request.path == disguise else page("a shell"),
    }
    (finding,) = site.check(like=CLOUDFLARE).errors
    assert (finding["kind"], finding["path"], finding["cause"]) == ("leak", disguise, "deception")


def test_a_leak_is_found_where_a_guests_or_a_first_visit_would_hide_it(site):
    def validated(request):  # the guest's refusal displaces the copy that another user would be given
        if request.who == "guest":
            return page("sign in", {"Cache-Control": "no-cache"}, 404)
        fields = {"Cache-Control": "no-cache", "ETag": '"1"'}
        return page("", fields, 304) if request.headers["If-None-Match"] else page(request.who, fields)

    def tracked(request):  # no response with Set-Cookie is stored, but a browser gets only one such
        cookie = {} if "seen" in request.cookies else {"Set-Cookie": f"seen={secrets.token_hex()}"}
        return page(request.who, MINUTE | cookie)

    site.pages |= {
        "/validated": validated,
        "/tracked": tracked,
        "/crashes": lambda request: page(request.who, status=500 if request.who == "guest" else 200),
    }
    result = site.check()
    assert errors(result) == {("leak", path) for path in ("/validated", "/tracked", "/crashes")}
    assert """-H "$USER1"'; seen=HIDDEN'""" in result.errors[1]["reproduce"][1]


BASIC = [f"Basic {base64.b64encode(f'{name}:hunter22'.encode()).decode()}" for name in ("alice", "bob")]


@pytest.mark.parametrize(
    ("field", "values", "beside"),
    [
        ("Authorization", ["Bearer token-one", "Bearer token-two"], {}),
        ("Authorization", BASIC, {}),
        ("X-Api-Key", ["key-one", "key-two"], {"X-Shop": "north"}),
        ("Cookie", ["theme=dark; id=one; sig=abc", "theme=dark; id=two; sig=def"], {}),
    ],
)
def test_any_field_may_sign_a_user_in(site, field, values, beside):
    site.identify = lambda request: dict(zip(values, "AB", strict=True)).get(request.headers[field], "guest")
    site.pages["/me"] = lambda request: page(request.who, status=401 if request.who == "guest" else 200)
    site.pages["/varied"] = lambda request: page(request.who, Vary=field)
    result = site.check(like=FASTLY, users=[{field: value} | beside for value in values])
    assert errors(result) == {("leak", "/me")}
    assert field.lower() in result.errors[0]["rule"].lower()


def test_a_profiles_file_is_checked_with_its_rules(site, tmp_path):
    site.pages["/account"] = lambda request: page(f"orders of {request.who}", {})
    result = site.check()
    assert errors(result) == {("leak", "/account")}
    assert site.check(like=with_settings(result, tmp_path)).passed
