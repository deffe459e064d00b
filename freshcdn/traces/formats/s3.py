"""S3's own names for its operations say which requests make a new object, where the HTTP method does not."""

import polars as pl

_WRITE = (
    r"^(REST\.(PUT|COPY|DELETE)\.OBJECT|REST\.POST\.UPLOAD|BATCH\.DELETE\.OBJECT"
    r"|S3\.(EXPIRE\.OBJECT|CREATE\.DELETEMARKER))$"
)
_OWN_QUERY = r"(?i)\?(.*&)?(x-|uploadId|versionId|AWSAccessKeyId|Signature).*"
"""What SDKs, signatures and uploads in parts add, and readers of the object do not send."""


def with_writes(rows: pl.DataFrame) -> pl.DataFrame:
    """A write becomes a PUT of its object. A part of an upload, a tag or an ACL becomes a POST: no change."""
    request, operation = pl.col("request"), pl.col("operation")
    target = request.str.extract(r"^\S+ (\S+)").str.replace(_OWN_QUERY, "")
    bucket = target.str.strip_chars("/")
    is_form = (operation == "REST.POST.OBJECT") & ((bucket == "") | (bucket == pl.col("host")))
    is_write = operation.str.contains(_WRITE) | is_form
    # A form upload, a batch and an expiry have their object only in the key's field, which is escaped twice.
    named = "/" + pl.col("object").str.replace_all(r"%25([0-9A-Fa-f]{2})", "%${1}")
    path = pl.coalesce(pl.when(operation.str.starts_with("REST.") & ~is_form).then(target), named)
    return rows.with_columns(
        request=pl.when(is_write)
        .then("PUT " + path)
        .when(operation.str.contains(r"^REST\.(PUT|COPY|DELETE)\."))
        .then(request.str.replace(r"^\S+", "POST"))
        .otherwise(request),
        status=pl.when(is_write & (pl.col("status") == "-")).then(pl.lit("204")).otherwise("status"),
    ).drop("operation", "object")
