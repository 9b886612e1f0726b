"""The forum in Django, with its ORM and templates. The three sites serve the same pages."""
import os
import pathlib

import django
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.db import connection, models, transaction
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.backends.signals import connection_created
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import path

NOW = 1_700_000_000

settings.configure(
    SECRET_KEY="benchmark", ALLOWED_HOSTS=["localhost"], ROOT_URLCONF=__name__,
    DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    MIDDLEWARE=["django.middleware.security.SecurityMiddleware",
                "django.middleware.common.CommonMiddleware",
                "django.middleware.clickjacking.XFrameOptionsMiddleware"],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates",
                "DIRS": [pathlib.Path(__file__).parent / "templates"]}],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3",
                           "NAME": os.environ["FORUM_DATABASE"],
                           "CONN_MAX_AGE": None if os.environ["FORUM_KEEP"] == "1" else 0}},
    LOGGING={"version": 1, "handlers": {"log": {"class": "logging.StreamHandler"}},
             "root": {"handlers": ["log"]}})
django.setup()


def tune(connection: BaseDatabaseWrapper, **_: object) -> None:
    connection.connection.executescript(os.environ["FORUM_PRAGMAS"])


if os.environ["FORUM_PRAGMAS"]:
    connection_created.connect(tune)


class User(models.Model):
    name = models.TextField()
    about = models.TextField()
    post_count = models.IntegerField()

    class Meta:
        app_label, db_table = "forum", "users"


class Thread(models.Model):
    board = models.IntegerField()
    author = models.ForeignKey(User, models.CASCADE)
    title = models.TextField()
    post_count = models.IntegerField()
    updated = models.IntegerField()

    class Meta:
        app_label, db_table = "forum", "threads"


class Post(models.Model):
    thread = models.ForeignKey(Thread, models.CASCADE)
    author = models.ForeignKey(User, models.CASCADE)
    created = models.IntegerField()
    body = models.TextField()

    class Meta:
        app_label, db_table = "forum", "posts"


def page(request: HttpRequest, name: str, **context: object) -> HttpResponse:
    visitor = User.objects.get(id=request.GET["user"])
    return render(request, f"{name}.html", {"visitor": visitor, **context})


def thread(request: HttpRequest, key: int) -> HttpResponse:
    posts = Post.objects.filter(thread_id=key).select_related("author").order_by("-id")
    return page(request, "thread", thread=Thread.objects.get(id=key), posts=posts[:20])


def board(request: HttpRequest, key: int) -> HttpResponse:
    threads = Thread.objects.filter(board=key).select_related("author").order_by("-updated", "-id")
    first = 25 * int(request.GET["page"])
    return page(request, "board", board=key, threads=threads[first:first + 25])


def profile(request: HttpRequest, key: int) -> HttpResponse:
    posts = Post.objects.filter(author_id=key).select_related("thread").order_by("-id")
    return page(request, "profile", author=User.objects.get(id=key), posts=posts[:20])


def reply(request: HttpRequest, key: int) -> HttpResponse:
    visitor = User.objects.get(id=request.GET["user"])
    now, one_more = NOW + int(request.GET["serial"]), models.F("post_count") + 1
    with transaction.atomic():
        post = Post.objects.create(thread_id=key, author=visitor, created=now,
                                   body=request.body.decode())
        Thread.objects.filter(id=key).update(post_count=one_more, updated=now)
        User.objects.filter(id=visitor.id).update(post_count=one_more)
    return HttpResponse(str(post.id))


def value(request: HttpRequest, key: int) -> HttpResponse:
    """Lets the benchmark ask how SQLite is set up."""
    with connection.cursor() as cursor:
        return HttpResponse(cursor.execute(request.GET["sql"]).fetchone()[0])


urlpatterns = [path(f"{view.__name__}/<int:key>", view)
               for view in (thread, board, profile, reply, value)]
application = get_wsgi_application()
