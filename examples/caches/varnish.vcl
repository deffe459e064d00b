# Varnish in front of freshcdn's origin, holding each object for 2 seconds.
#   varnishd -F -n /tmp/freshcdn-varnish -j none -a 127.0.0.1:8080 -f "$PWD/examples/caches/varnish.vcl"
vcl 4.1;

backend origin {
    .host = "127.0.0.1";
    .port = "8000";
}

sub vcl_recv {
    if (req.method == "PURGE") {
        return (purge);
    }
}

sub vcl_backend_response {
    set beresp.ttl = 2s;
    # The default grace serves an expired copy for 10 more seconds, while it fetches in the background.
    set beresp.grace = 0s;
}
