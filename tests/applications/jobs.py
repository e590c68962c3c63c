"""A Celery application, as its documentation would have it."""

import os

from celery import Celery


def application(url):
    app = Celery("jobs", broker=url, backend=url)

    @app.task(name="add", shared=False)
    def add(left, right):
        return left + right

    return app


app = application(os.environ.get("JOBS_URL"))
