"""The advice as files for nginx, Varnish, an application and our edge."""
