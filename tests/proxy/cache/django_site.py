"""A Django site with sessions and the admin: python django_site.py DATABASE PORT"""

import sys
from itertools import count

import django
from django.conf import settings
from django.core.management import call_command
from django.http import HttpResponse
from django.urls import path

settings.configure(
    SECRET_KEY="for a test",
    ALLOWED_HOSTS=["127.0.0.1", "localhost"],
    ROOT_URLCONF=__name__,
    LOGIN_URL="/admin/login/",
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": sys.argv[1]}},
    INSTALLED_APPS=[
        f"django.contrib.{name}" for name in ("admin", "auth", "contenttypes", "sessions", "messages")
    ],
    MIDDLEWARE=[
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
            "OPTIONS": {"context_processors": ["django.contrib.auth.context_processors.auth"]},
        }
    ],
    STATIC_URL="/static/",
)
django.setup()

from django.contrib import admin  # noqa: E402
from django.contrib.auth.decorators import login_required  # noqa: E402
from django.contrib.auth.models import User  # noqa: E402
from django.contrib.sessions.backends.db import SessionStore  # noqa: E402

renderings = count()


@login_required
def note(request):
    if request.method == "POST":
        request.session["note"] = request.POST["text"]
    return HttpResponse(f"{request.user}: {request.session.get('note')}")


def download(request):
    """It reads the session behind the middleware's back, so the response has no Vary: Cookie."""
    return HttpResponse(SessionStore(request.COOKIES.get("sessionid")).get("note", "for guests"))


urlpatterns = [
    path("admin/", admin.site.urls),
    path("note/", note),
    path("download/", download),
    path("news/", lambda request: HttpResponse(str(next(renderings)))),
]

if __name__ == "__main__":
    call_command("migrate", verbosity=0)
    for name in ("first", "second"):
        User.objects.create_superuser(name, password=f"password of {name}")
    call_command("runserver", f"127.0.0.1:{sys.argv[2]}", use_reloader=False, skip_checks=True)
