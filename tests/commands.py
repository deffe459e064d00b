"""Runs the real command, as a user does."""

import contextlib
import subprocess
import sys
import urllib.request
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

FRESHCDN = [sys.executable, "-P", "-m", "freshcdn"]
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def freshcdn(*arguments, **options):
    return subprocess.run([*FRESHCDN, *map(str, arguments)], capture_output=True, text=True, **options)


@contextlib.contextmanager
def running(command, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(list(map(str, command)), **{**streams, **options}) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()


def read_until(process, text):
    """The lines of output up to the first that holds `text`."""
    lines = []
    for line in process.stdout:
        lines.append(line.rstrip("\n"))
        if text in line:
            return lines
    raise AssertionError(f"ended without saying {text!r}: {lines}")


def fetch(url, data=None, **headers):
    with _direct.open(urllib.request.Request(url, data, headers), timeout=20) as response:
        response.text = response.read().decode()
        return response


def samples(text):
    """{name: {label values in order of label name: value}}"""
    found = defaultdict(dict)
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            found[sample.name][tuple(value for _, value in sorted(sample.labels.items()))] = sample.value
    return found
