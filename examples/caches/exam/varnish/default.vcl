vcl 4.1;

backend origin {
    .host = "127.0.0.1";
    .port = "@UPSTREAM@";
}

sub vcl_recv {
    # Each cache is called by its own address here, and they must agree on the key.
    set req.http.Host = "site";
    if (req.method == "PURGE") {
        return (purge);
    }
}
