"""A Django shop with sessions, the admin, and four planted bugs under /bugs/: python django_shop.py DATABASE

It prints its port and two users' session keys. /cure?path=&field=&value= sets a field on a path's responses.
"""

import secrets
import sys

import django
from django.conf import settings
from django.core.management import call_command
from django.http import HttpResponse, JsonResponse
from django.urls import path

CURES = {}


def curing(view):
    def middleware(request):
        response = view(request)
        for field, value in CURES.get(request.path, {}).items():
            response[field] = value
        return response

    return middleware


APPS = ("admin", "auth", "contenttypes", "sessions", "messages", "staticfiles")
PROCESSORS = ("template.context_processors.request", "contrib.auth.context_processors.auth")
settings.configure(
    SECRET_KEY="for a test",
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    LOGIN_URL="/admin/login/",
    DATABASES={
        "default": {"ENGINE": "django.db.backends.sqlite3", "NAME": sys.argv[1], "CONN_MAX_AGE": None}
    },
    INSTALLED_APPS=[f"django.contrib.{name}" for name in APPS],
    MIDDLEWARE=[
        f"{__name__}.curing",
        "django.middleware.security.SecurityMiddleware",
        "django.middleware.gzip.GZipMiddleware",
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.common.CommonMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    TEMPLATES=[
        {
            "BACKEND": "django.template.backends.django.DjangoTemplates",
            "APP_DIRS": True,
            "OPTIONS": {"context_processors": [f"django.{name}" for name in PROCESSORS]},
        }
    ],
    STATIC_URL="/static/",
    LOGGING={"version": 1, "disable_existing_loggers": True},
)
django.setup()

from django.contrib import admin  # noqa: E402
from django.contrib.auth.decorators import login_required  # noqa: E402
from django.contrib.auth.models import User  # noqa: E402
from django.contrib.staticfiles.handlers import StaticFilesHandler  # noqa: E402
from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler  # noqa: E402
from django.core.wsgi import get_wsgi_application  # noqa: E402
from django.middleware.csrf import get_token  # noqa: E402
from django.test import Client  # noqa: E402
from django.utils import timezone  # noqa: E402
from django.views.decorators.cache import cache_control, never_cache  # noqa: E402

minute = cache_control(max_age=60)
LINKS = (
    "/admin/ /news/ /orders/ /bugs/account/ /bugs/export.csv /bugs/form/ /bugs/search/?q=a /bugs/search/?q=b"
)


def cure(request):
    CURES.setdefault(request.GET["path"], {})[request.GET["field"]] = request.GET["value"]
    return HttpResponse()


urlpatterns = [
    path("", minute(lambda _: HttpResponse("".join(f'<a href="{to}">go</a>' for to in LINKS.split())))),
    path("admin/", admin.site.urls),
    path("news/", minute(lambda _: HttpResponse(f"{timezone.now()} {secrets.token_hex()} {'news ' * 99}"))),
    path("orders/", never_cache(login_required(lambda request: HttpResponse(f"of {request.user}")))),
    path("bugs/account/", lambda request: HttpResponse(f"Hello, {request.user}")),
    path("bugs/export.csv", login_required(lambda request: HttpResponse(f"{request.user},42"))),
    path("bugs/form/", minute(lambda request: HttpResponse(get_token(request)))),
    path("bugs/search/", minute(lambda request: JsonResponse({"results": request.GET.get("q")}))),
    path("cure", cure),
]


def session_of(name):
    client = Client()
    client.force_login(User.objects.create_superuser(name))
    return client.session.session_key


if __name__ == "__main__":
    call_command("migrate", verbosity=0)
    WSGIRequestHandler.disable_nagle_algorithm = True
    server = ThreadedWSGIServer(("127.0.0.1", 0), WSGIRequestHandler)
    server.set_app(StaticFilesHandler(get_wsgi_application()))
    print("ready", server.server_port, session_of("first"), session_of("second"), flush=True)
    server.serve_forever()
