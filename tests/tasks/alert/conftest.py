"""A real webhook server and a real mail server on loopback, and a record of the events emitted."""

import json
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller
from pytest_httpserver import HTTPServer

from benchmarks.s3 import free_port
from tests.s3 import bucket, s3_server  # noqa: F401


class Webhook:
    def __init__(self):
        self.server = HTTPServer("127.0.0.1", free_port())
        self.url = f"json://user:hunter2@127.0.0.1:{self.server.port}/t0ken"
        self.answer(200)

    def answer(self, status):
        self.server.clear_all_handlers()
        self.server.expect_request("/t0ken").respond_with_data("", status=status)

    def start(self):
        self.server.start()

    def stop(self):
        if self.server.is_running():
            self.server.stop()

    @property
    def messages(self):
        taken = [json.loads(request.data) for request, answer in self.server.log if answer.status_code == 200]
        return [(item["title"], item["message"]) for item in taken]


class Mailbox:
    def __init__(self):
        self.port, self.controller, self.messages = free_port(), None, []
        self.url = f"mailto://127.0.0.1:{self.port}?from=gim@example.org&to=operator@example.org"

    def start(self):
        self.controller = Controller(self, hostname="127.0.0.1", port=self.port, server_hostname="localhost")
        self.controller.start()

    def stop(self):
        if self.controller:
            self.controller.stop()
        self.controller = None

    async def handle_DATA(self, server, session, envelope):
        mail = message_from_bytes(envelope.content, policy=policy.default)
        self.messages.append((mail["Subject"], mail.get_body(("plain", "html")).get_content()))
        return "250 OK"


@pytest.fixture
def webhook():
    server = Webhook()
    server.start()
    yield server
    server.stop()


@pytest.fixture
def mailbox():
    server = Mailbox()
    server.start()
    yield server
    server.stop()


@pytest.fixture(autouse=True)
def events(monkeypatch):
    """Events are checked against Prefect's schema and kept, so that no Prefect server is needed."""
    import prefect.events

    emitted = []

    def emit_event(**fields):
        emitted.append(prefect.events.Event(**fields))
        return emitted[-1]

    monkeypatch.setattr(prefect.events, "emit_event", emit_event)
    return emitted
