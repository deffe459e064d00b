"""A Django shop with sessions, the admin, and four planted bugs under /bugs/.

python -m tests.checks.django_shop DATABASE

It prints its port and two users' session keys. /cure?path=&field=&value= sets a field on a path's responses.
"""

import secrets

from django.core.management import call_command
from django.http import HttpResponse, JsonResponse
from django.urls import path

from tests.django_setup import set_up

CURES = {}


def curing(view):
    def middleware(request):
        response = view(request)
        for field, value in CURES.get(request.path, {}).items():
            response[field] = value
        return response

    return middleware


set_up(
    apps=["staticfiles"],
    middleware=[
        f"{__name__}.curing",
        "django.middleware.security.SecurityMiddleware",
        "django.middleware.gzip.GZipMiddleware",
    ],
    processors=["django.template.context_processors.request"],
    database={"CONN_MAX_AGE": None},
    ALLOWED_HOSTS=["127.0.0.1"],
    LOGGING={"version": 1, "disable_existing_loggers": True},
)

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
