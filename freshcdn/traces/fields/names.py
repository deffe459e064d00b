"""The names that servers, CDNs and people give to each value. Case and punctuation do not count."""

from freshcdn.traces.settings import TraceSettings
from freshcdn.traces.text.table import column_name

_UNITS = {
    "s": "s sec secs seconds",
    "ms": "ms in_ms millis milliseconds",
    "us": "us µs micros microseconds",
    "ns": "ns nanos nanoseconds",
}
_UNIT_OF_COLUMN = {
    column_name(stem + word): unit
    for stem in ("time", "timestamp", "ts", "t", "epoch")
    for unit, words in _UNITS.items()
    for word in words.split()
    if stem + word != "ts"
}

# These need no support from the values: a table's keys may be any text, and its times any numbers.
_PLAIN = {
    "time": "time timestamp ts datetime time_iso8601 time_local time_utc msec seconds epoch t date op_time",
    "key": "key cache_key url request_uri uri path object object_id obj_id obj item item_id id",
    "op": "op operation method request_method http_method",
    "size": "size size_bytes bytes object_size obj_size value_size body_bytes_sent content_length",
}

# The best first. A name also stands for the end of a dotted path, as uri does for request.uri.
USUAL = {
    "time": "time timestamp ts edge_start_timestamp req_time_sec start_utc start_time time_generated",
    "key": "original_request_uri_with_args original_url url_original url_full full_url url request_url "
    "request_uri client_request_uri uri cs_uri request_path client_request_path req_path cs_uri_stem "
    "proxy.path path http_target req_url",
    "op": "method request_method http_method client_request_method req_method cs_method verb",
    "query": "args query query_string request_query request_query_string cs_uri_query query_str "
    "qs uri_query url_query",
    "host": "x_host_header client_request_host request_host req_host original_host http_host authority "
    "request.host proxy.host headers.host cs_host vhost virtual_host host_header url_domain",
    "status": "edge_response_status downstream_status sc_status http_status_code http_status "
    "proxy.status_code status_code elb_status_code response_status_code response_status response_code status",
    "size": "edge_response_body_bytes response_body_size resp_body_size body_bytes_sent obj_size "
    "downstream_content_size size response_size response_bytes edge_response_bytes sc_bytes bytes_sent "
    "sent_bytes bytes",
}
REQUEST_IDS, MESSAGES = "request_id req_id", "message msg vercel_cache"
"""A log with both has a line for whatever is printed during a request, as Vercel's has."""
DOUBTFUL_HOSTS = "host hostname domain domain_name site server_name"
"""These name the site in some logs, and the client or the machine in others."""

# A field with one of these words in its name is about something else, whatever its values look like.
_BEHIND = "upstream origin backend target"
OTHER = {
    "time": "end finish receive received ingest ingested expires expiry expire since modified id",
    "key": "upstream origin backend referer referrer ref redirect location file filename root route "
    "function resource log source script template agent ua config dir cookie",
    "op": f"{_BEHIND} action access",
    "query": "cookie cookies trace control auth authorization header headers body range custom tags labels "
    "referer referrer msg message sql",
    "host": f"{_BEHIND} client remote referer referrer ref logger type file caller event user service "
    "node pod instance edge cache machine kubernetes container agent resource labels category key peer",
    "status": f"{_BEHIND} cache server sub substatus win32 time ms duration latency size bytes len "
    "length port ttl age id count",
    "size": f"{_BEHIND} request req received read in cs header headers key overhead gzip ratio cache",
    "control": "request req cs http",
}

# Some logs mix other records in: Caddy's errors, Azure's firewall, shields, and Cloudflare's own requests.
# The first of these fields that a log has decides.
OWN_RECORDS = {
    "logger": r"^http\.log\.access",
    "is_received_from_client": r"(?i)^true$",
    "fastly_is_edge": r"(?i)^(true|1)$",
    "client_request_source": r"^(eyeball|1)$",
    "worker_subrequest": r"(?i)^false$",
    "category": r"Access",
}


def aliases(settings: TraceSettings) -> dict[str, list[str]]:
    """The names under which each value is looked for first. A stated name is the only one."""
    names = {value: spellings.split() for value, spellings in _PLAIN.items()}
    names["time"][3:3] = _UNIT_OF_COLUMN
    for value, column in settings.columns:
        if column is not None:
            names[value] = [column] if isinstance(column, str) else []
    return names


def unit_in_name(column: str) -> str | None:
    return _UNIT_OF_COLUMN.get(column_name(column))
