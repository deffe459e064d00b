"""What the tests' Django sites share: sessions and the admin, on the database that the command line names."""

import sys

import django
from django.conf import settings

APPS = ("admin", "auth", "contenttypes", "sessions", "messages")
MIDDLEWARE = (
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
)


def set_up(apps=(), middleware=(), processors=(), database=(), **more):
    """The script that is running has the URLs."""
    processors = [*processors, "django.contrib.auth.context_processors.auth"]
    settings.configure(
        SECRET_KEY="for a test",
        ROOT_URLCONF="__main__",
        LOGIN_URL="/admin/login/",
        DATABASES={
            "default": {"ENGINE": "django.db.backends.sqlite3", "NAME": sys.argv[1], **dict(database)}
        },
        INSTALLED_APPS=[f"django.contrib.{name}" for name in (*APPS, *apps)],
        MIDDLEWARE=[*middleware, *MIDDLEWARE],
        TEMPLATES=[
            {
                "BACKEND": "django.template.backends.django.DjangoTemplates",
                "APP_DIRS": True,
                "OPTIONS": {"context_processors": processors},
            }
        ],
        STATIC_URL="/static/",
        **more,
    )
    django.setup()
