"""nginx as the benchmarks' origin, and nginx and Varnish as the caches that the edge is set beside."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from tempfile import mkdtemp

from benchmarks.support.edge_processes import Server, listening, pinned, tool
from freshcdn.testbed.processes.addresses import free_port

OPEN_FILES = 5000

_NGINX = """
daemon off; master_process off; pid {home}/pid; error_log stderr crit;
events {{ worker_connections 8192; }}
http {{
  access_log off; sendfile off; output_buffers 2 128k; keepalive_requests 100000000;
  client_body_temp_path {home}/body; proxy_temp_path {home}/proxy; fastcgi_temp_path {home}/fastcgi;
  uwsgi_temp_path {home}/uwsgi; scgi_temp_path {home}/scgi;
  {http}
  server {{ listen 127.0.0.1:{port} backlog=4096; {server} }}
}}
"""
# Each file answers every path under /NAME/.
_FILES = {
    "small": (1024, "max-age=3600"),
    "vary": (1024, "max-age=3600"),
    "large": (100 * 1024, "max-age=3600"),
    "brief": (8 * 1024, "max-age=1"),
    "private": (1024, "no-store"),
    "huge": (2**30, "max-age=3600"),
}


def _nginx(folder: Path, core: int | None, http: str, server: str) -> AbstractContextManager[Server]:
    home, port = Path(mkdtemp(dir=folder)), free_port()
    config = home / "nginx.conf"
    config.write_text(_NGINX.format(home=home, port=port, http=http, server=server))
    return listening(pinned([tool("nginx"), "-e", "stderr", "-p", str(home), "-c", str(config)], core), port)


def origin(folder: Path, core: int | None = None) -> AbstractContextManager[Server]:
    locations = ""
    for name, (size, control) in _FILES.items():
        with (folder / name).open("wb") as file:
            file.truncate(size)
        fields = f"add_header Cache-Control {control};" + " add_header Vary Accept-Encoding;" * (
            name == "vary"
        )
        locations += f"location /{name}/ {{ {fields} try_files /{name} =404; }}\n"
    return _nginx(folder, core, "", f"root {folder}; {locations}")


def nginx(upstream: Server, folder: Path, core: int, tuned: bool) -> AbstractContextManager[Server]:
    """`tuned` adds open_file_cache, which saves an open and a close on each hit."""
    http = f"proxy_cache_path {mkdtemp(dir=folder)} levels=1:2 keys_zone=all:128m use_temp_path=off;"
    http += f"upstream origin {{ server 127.0.0.1:{upstream.port}; keepalive 128; }}"
    http += f"open_file_cache max={OPEN_FILES};" * tuned
    location = (
        "proxy_pass http://origin; proxy_cache all; proxy_http_version 1.1; proxy_set_header Connection '';"
    )
    return _nginx(folder, core, http, f"location / {{ {location} }}")


@contextmanager
def varnish(upstream: Server, folder: Path, core: int) -> Iterator[Server]:
    port, program = free_port(), folder / "varnish.vcl"
    # The built-in VCL passes every request with a cookie, which the other two answer from their stores.
    program.write_text(
        f'vcl 4.1; backend origin {{ .host = "127.0.0.1"; .port = "{upstream.port}"; }} '
        "sub vcl_recv { return (hash); }"
    )
    command = [tool("varnishd"), "-F", "-j", "none", "-T", "none", "-n", mkdtemp(dir=folder)]
    command += ["-a", f"127.0.0.1:{port}", "-f", str(program), "-s", "malloc,512m"]
    with listening(pinned(command, core), port) as server:
        yield server
