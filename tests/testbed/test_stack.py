"""The Compose stack without Docker: each service's own command, as a local process."""

import contextlib
import json
import os
import re
import subprocess
import sys
from urllib.error import HTTPError
from urllib.parse import urlencode

import pytest
import yaml

from tests.commands import FRESHCDN, fetch, running
from tests.conftest import ROOT, eventually, free_port, listening, program

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
OURS = {name: service for name, service in SERVICES.items() if "build" in service}
TOKEN = "stack-secret"


def test_the_file_fits_the_compose_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*command, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_ports_are_on_loopback_and_our_containers_are_unprivileged_and_checked():
    assert all(
        port.startswith("127.0.0.1:") for service in SERVICES.values() for port in service.get("ports", ())
    )
    assert all(service["healthcheck"]["test"] for service in SERVICES.values())
    assert {service["user"] for service in OURS.values()} == {"10001"}
    assert "USER 10001" in (ROOT / "Dockerfile").read_text()
    mounted = [
        volume.partition(":")[0] for service in SERVICES.values() for volume in service.get("volumes", ())
    ]
    assert all((ROOT / path).exists() for path in mounted)


class Network:
    """Gives each (service, port) a free port on loopback."""

    def __init__(self, redis_port):
        self.ports = {("redis", "6379"): redis_port}

    def port(self, service, port):
        return self.ports.setdefault((service, str(port)), free_port())

    def translate(self, service, text):
        def address(match):
            host = service if match[1] in ("0.0.0.0", "127.0.0.1") else match[1]
            return f"127.0.0.1:{self.port(host, match[2])}"

        if text in ("0.0.0.0", "locust-master"):
            return "127.0.0.1"
        if text in ("5557", "8089"):
            return str(self.port("locust-master", text))
        text = re.sub(rf"({'|'.join(SERVICES)}|0\.0\.0\.0|127\.0\.0\.1):(\d+)", address, text)
        return text.replace("/etc/freshcdn/", f"{ROOT}/deploy/")


def start_service(stack, network, name, folder):
    service = OURS[name]
    command = [*FRESHCDN, *(network.translate(name, word) for word in service["command"])]
    for replica in range(service.get("deploy", {}).get("replicas", 1)):
        log = stack.enter_context((folder / f"{name}-{replica}.log").open("w"))
        stack.enter_context(
            running(command, env={**os.environ, "FRESHCDN_TOKEN": TOKEN}, stdout=log, cwd=folder)
        )


def healthy(network, name):
    probe = [sys.executable, "-c", network.translate(name, OURS[name]["healthcheck"]["test"][-1])]
    return subprocess.run(probe, capture_output=True, env={**os.environ, "no_proxy": "*"}).returncode == 0


def test_prometheus_has_data_for_every_dashboard_query(tmp_path, redis_server):
    network, port = Network(redis_server.port), free_port()
    (tmp_path / "token").write_text(TOKEN)
    settings = network.translate("prometheus", (ROOT / "deploy" / "prometheus.yml").read_text())
    (tmp_path / "prometheus.yml").write_text(settings.replace("/run/secrets", str(tmp_path)))
    prometheus = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    dashboard = json.loads((ROOT / "deploy" / "grafana" / "dashboards" / "freshcdn.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]

    def values(query):
        answer = json.loads(fetch(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}").text)
        return [
            float(series["value"][1]) for series in answer["data"]["result"] if series["value"][1] != "NaN"
        ]

    with contextlib.ExitStack() as stack:
        log = stack.enter_context((tmp_path / "prometheus.log").open("w"))
        stack.enter_context(
            running([*prometheus, f"--web.listen-address=127.0.0.1:{port}"], cwd=tmp_path, stdout=log)
        )
        well = set()
        for name in OURS:
            assert set(OURS[name]["depends_on"]) <= {"redis", *list(OURS)[: list(OURS).index(name)]}
            for needed in set(OURS[name]["depends_on"]) & set(OURS) - well:
                well.add(eventually(lambda needed=needed: healthy(network, needed) and needed, pause=0.3))
            start_service(stack, network, name, tmp_path)
        assert all(healthy(network, name) for name in set(OURS) - well)
        eventually(lambda: listening(port))
        eventually(lambda: any(values("freshcdn_hits_total")), pause=0.3)
        fetch(f"http://127.0.0.1:{network.port('edge-0', 8080)}/objects/0")  # as another client
        for query in queries:
            # Only a quiet machine is sure to be valid.
            holds = bool if query == "freshcdn_valid" else lambda found: any(value > 0 for value in found)
            assert eventually(lambda query=query, holds=holds: holds(values(query)), pause=0.3), query
        assert eventually(lambda: values("up") == [1, 1, 1], pause=0.3)

        for name, admin in [("origin", 8001), ("edge-0", 8081)]:
            url = f"http://127.0.0.1:{network.port(name, admin)}/metrics"
            with pytest.raises(HTTPError, match="401"):
                fetch(url)
            text = fetch(url, Authorization=f"Bearer {TOKEN}").text
            subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)
        printed = re.search(r"admin on (\S+)", (tmp_path / "origin-0.log").read_text())[1]
        assert "Busiest objects" in fetch(printed).text
        web_ui = f"http://127.0.0.1:{network.port('locust-master', 8089)}/stats/requests"
        statistics = eventually(
            lambda: (found := json.loads(fetch(web_ui).text))["stats"][-1]["num_requests"] and found
        )
        assert (len(statistics["workers"]), statistics["fail_ratio"]) == (2, 0)
