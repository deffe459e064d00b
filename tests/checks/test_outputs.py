"""The answer: grouped, safe to publish, and true to its commands."""

import json
import os
import shlex
import subprocess
import sys
import tomllib
from xml.etree import ElementTree

import pytest

import freshcdn
from tests.checks.conftest import CLOUDFRONT, EVERYTHING, FASTLY, OPTIMIZED, PRIVATE, USERS, Site, links, page
from tests.commands import FRESHCDN, read_until, running
from tests.commands import freshcdn as command
from tests.conftest import free_port, program

HOSTILE = "<script>alert(1)</script>[bold]\x9b2J]]>&'\"$(false)`"
SECRETS = ["first-secret", "second-secret", "visitor-cookie", "alice", "bob", "a1b2c3d4e5f6a7b8c9", "@shop"]


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """One run of the command, on a site that puts secrets and markup wherever it can."""
    folder, visitors = tmp_path_factory.mktemp("check"), iter(range(10**6))

    def account(request):
        own = [
            f"/own?s={request.cookies.get('session')}",
            "/own/a1b2c3d4e5f6a7b8c9",
            "/own/alice@shop.example",
            f"/own?of={request.who}",
        ]
        return page(request.who + links(*own * (request.who != "guest")), Vary=HOSTILE, X_Name=request.who)

    with Site() as site:
        site.pages |= {
            "/account": account,
            "/sale": lambda _: page("sale", Set_Cookie=f"<b>id=visitor-cookie-{next(visitors)}"),
            "/more": page(links("/x\x1b[2J&lt;script&gt;$(false)&#39;", *(f"/p/{n}" for n in range(5)))),
            "*": lambda request: page(request.who, {"Cache-Control": f"max-age=60, {HOSTILE}"}),
        }
        (folder / "user").write_text(USERS[0] + "\r\nX-Shop: north\r\n")
        done = command(
            *("check", site.url, "--like", EVERYTHING, "--like", CLOUDFRONT, "--out", folder / "out"),
            *("--user", f"@{folder / 'user'}", "--user", "env:SECOND"),
            env=os.environ | {"SECOND": USERS[1]},
        )
        files = {path.name: path.read_text() for path in (folder / "out").glob("[!.]*")}
        yield site, done, files, folder / "out"


def test_no_output_holds_a_credential_a_cookie_or_a_private_body(checked):
    _, done, files, _ = checked
    assert done.returncode == 1, done.stderr
    assert files.keys() == {"findings.json", "report.html", "junit.xml", "accept-all.toml"}
    for text in (done.stdout, done.stderr, *files.values()):
        assert not [secret for secret in SECRETS if secret in text]
    assert "/own?s=HIDDEN" in files["findings.json"]


def test_text_from_the_site_stays_text(checked):
    _, done, files, _ = checked
    assert done.stdout.replace("\n", "").isprintable()
    assert "<script" not in files["report.html"]
    assert "<b>id" not in files["report.html"]
    assert "&lt;script&gt;alert(1)" in files["report.html"]
    document = json.loads(files["findings.json"])
    (odd,) = (each for each in document["findings"] if "false" in each["path"] and each["kind"] == "leak")
    assert shlex.split(odd["reproduce"][-1])[-1].endswith("/x%1B[2J%3Cscript%3E$(false)'")
    failures = ElementTree.fromstring(files["junit.xml"]).get("failures")
    assert int(failures) == sum(each["severity"] == "error" for each in document["findings"])


def test_findings_are_grouped_by_route_and_the_worst_come_first(checked):
    document = json.loads(checked[2]["findings.json"])
    assert document["format"] == 1
    kinds = [each["kind"] for each in document["findings"]]
    assert list(dict.fromkeys(kinds))[:2] == ["leak", "shared-cookie"]
    (products,) = (each for each in document["findings"] if each["route"] == "/p/*")
    assert (products["path"], products["paths"]) == ("/p/0", [f"/p/{n}" for n in range(5)])


def test_accepted_findings_pass_and_a_new_one_fails(site, tmp_path):
    site.pages["/old"] = lambda request: page(request.who)
    known = site.check(out=tmp_path).folder / "accept-all.toml"
    assert tomllib.loads(known.read_text())["accept"][0]["path"] == "/old"
    result = site.check(accept=known)
    assert result.passed
    assert [each["path"] for each in result.to_dict()["accepted"]] == ["/old"]
    site.pages["/new"] = site.pages.pop("/old")
    result = site.check(accept=known)
    assert [each["path"] for each in result.errors] == ["/new"]
    assert "Accepted, but not found: leak /old" in repr(result)


@pytest.mark.parametrize(
    ("like", "path", "answers"),
    [
        (FASTLY, "/account", ["alice", "alice"]),
        (CLOUDFRONT, "/find", ["q=a&b[]='", "q=a&b[]='"]),
        (OPTIMIZED, "/settings", ["settings of guest", "settings of alice"]),
    ],
)
def test_the_printed_commands_reproduce_the_finding(site, like, path, answers):
    program("curl")
    site.pages |= {
        "/account": lambda request: page(request.who),
        "/find?q=a&b[]='": None,
        "/find": lambda request: page(request.query),
    }
    user = USERS[0] + "\nX-Shop: north" * (like == FASTLY)
    (finding,) = (each for each in site.check(like=like, users=user).errors if each["route"] == path)
    edge, *visits = finding["reproduce"]
    address = f"127.0.0.1:{free_port()}"  # in place of the default, which may be taken
    options = [*shlex.split(edge)[1:-1], "--listen", address, "--admin", f"127.0.0.1:{free_port()}"]
    with running([*FRESHCDN, *options]) as process:
        read_until(process, address)
        env = {"PATH": os.environ["PATH"], "USER1": user}
        shown = [
            subprocess.check_output(visit.replace("127.0.0.1:8080", address), shell=True, text=True, env=env)
            for visit in visits
        ]
    assert [each.partition("\n\n")[2] for each in shown] == answers


def test_the_exit_status_tells_a_clean_check_from_one_that_saw_no_user(site):
    site.pages["/"] = page(links("/settings"), PRIVATE)
    clean, blind = (
        command("check", site.url, "--like", FASTLY, "--json", "--user", user)
        for user in (USERS[0], "Cookie: a=b")
    )
    assert (clean.returncode, json.loads(clean.stdout)["complete"]) == (0, True)
    assert (blind.returncode, json.loads(blind.stdout)["complete"]) == (2, False)
    assert "changed no page" in blind.stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"url": "localhost:8000"}, "must be a URL such as"),
        ({"url": "http://me:hunter2@127.0.0.1:1"}, "not in the URL"),
        ({"paths": ["//127.0.0.2/"]}, "path 1 is not on"),
        ({"users": "session=hunter2"}, "user 1 must be a field with a value"),
        ({"users": "Cookie: hunter2"}, "NAME=VALUE"),
        ({"users": ["Cookie: a=hunter2"] * 2}, "the same credentials"),
        ({"users": "env:NO_SUCH_VARIABLE"}, "is not set"),
        ({"users": "@no-such-file"}, "cannot read"),
        ({"like": "cloudflair"}, "cloudflare"),
        ({"exclude": "admin"}, "must start with /"),
        ({"limits": {"page": 3}}, "pages"),
        ({"accept": __file__}, "line"),
    ],
)
def test_bad_input_is_named_and_no_credential_is_repeated(site, arguments, said):
    with pytest.raises(freshcdn.InputError, match=said) as error:
        freshcdn.check(**{"url": site.url} | arguments)
    assert "hunter2" not in str(error.value)
    assert not site.seen


async def test_it_can_be_called_inside_an_event_loop(site):
    assert site.check().passed


def test_neither_the_plugin_nor_a_check_loads_what_it_does_not_need():
    script = "import sys, freshcdn.pytest_plugin; print(*sys.modules); "
    script += "import freshcdn.checks.run; print(*sys.modules); assert callable(freshcdn.check)"
    plugin, check = map(
        str.split, subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    )
    assert not {"pydantic", "aiohttp", "uvloop", "redis", "rich", "numpy"} & set(plugin)
    assert not {"polars", "matplotlib", "locust"} & set(check)
