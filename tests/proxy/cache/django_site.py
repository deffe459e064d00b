"""A Django site with sessions and the admin: python -m tests.proxy.cache.django_site DATABASE PORT"""

import sys
from itertools import count

from django.core.management import call_command
from django.http import HttpResponse
from django.urls import path

from tests.django_setup import set_up

set_up(
    ALLOWED_HOSTS=["127.0.0.1", "localhost"],
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
)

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
