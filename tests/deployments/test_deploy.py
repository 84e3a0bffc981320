"""``ionogim deploy`` against a real server. No worker runs here, so no run ever starts."""

from email import message_from_bytes
from types import SimpleNamespace

import pytest
from prefect.blocks.notifications import SlackWebhook
from prefect.flows import load_flow_from_entrypoint

from ionogim.deployments.definitions import apply
from ionogim.flows import runs
from ionogim.tasks.alert.delivery import deliver, recipient_key
from ionogim.tasks.alert.messages import EXCEEDED, Message
from ionogim.tasks.alert.step import Recipients, deployed_recipients, recipient_blocks
from ionogim.tasks.runtime.settings import load_settings
from tests.tasks.alert.conftest import Mailbox

OTHER = "json://user:hunter2@127.0.0.1:1/other"


def held(prefect):
    kinds = ("deployments", "automations", "block_documents", "work_pools")
    found = {kind: prefect.request("POST", f"/{kind}/filter", json={}).json() for kind in kinds}
    return {kind: {item["name"]: item for item in items} for kind, items in found.items()}


def crons(state):
    return {
        name: [s["schedule"]["cron"] for s in item["schedules"]]
        for name, item in state["deployments"].items()
        if name != "upkeep"
    }


def test_it_is_safe_to_repeat_and_follows_the_settings(call, prefect, webhook, monkeypatch):
    command = ("deploy", "--alert", webhook.url, "--alert", OTHER, "--alert", OTHER)
    result, first = call(*command), held(prefect)
    assert result.status == 0
    assert crons(first) == {"daily": ["0 7 * * *"], "catch-up": ["0 13,19 * * *"], "backfill": [], "live": []}
    actions = [[action["type"] for action in rule["actions"]] for rule in first["automations"].values()]
    assert sorted(actions) == 2 * [["run-deployment"]] + 3 * [2 * ["send-notification"]]
    assert first["automations"]["ionogim: no map"]["trigger"]["within"] == 36 * 3600
    assert first["deployments"]["backfill"]["parameter_openapi_schema"]["required"] == ["start", "end"]
    for name, deployment in first["deployments"].items():
        assert (deployment["global_concurrency_limit"] or {}).get("limit") == (
            None if name == "upkeep" else 1
        )
        assert load_flow_from_entrypoint(deployment["entrypoint"]).name == f"ionogim-{name}"
    assert "hunter2" not in repr([first, result, deployed_recipients()])

    assert call(*command) == result
    again = held(prefect)
    assert (again["automations"], crons(again)) == (first["automations"], crons(first))
    for kind, items in first.items():
        assert {item["id"] for item in again[kind].values()} == {item["id"] for item in items.values()}

    monkeypatch.setenv("IONOGIM_SCHEDULE__DAILY", "30 5 * * *")
    monkeypatch.setenv("IONOGIM_SCHEDULE__CATCH_UP", "off")
    assert call("deploy", "--alert", webhook.url).status == 0
    assert crons(held(prefect)) == {"daily": ["30 5 * * *"], "catch-up": [], "backfill": [], "live": []}
    assert deployed_recipients() == Recipients((webhook.url,), frozenset({recipient_key(webhook.url)}))

    # A deployment's run reaches the deployed recipient; a run by hand does not.
    assert runs.start(load_settings()).alerts.send_test().sent == []
    monkeypatch.setattr(runs, "deployment", SimpleNamespace(id="some"))
    assert len(runs.start(load_settings(alert=[webhook.url])).alerts.send_test().sent) == 1
    assert len(runs.start(load_settings()).alerts.send_test().sent) == 1

    # With the automation paused, the flow tells of the threshold itself.
    prefect.pause_automation(held(prefect)["automations"]["ionogim: RMS exceeded"]["id"])
    assert deployed_recipients().automated == frozenset()

    assert call("deploy").status == 0
    assert deployed_recipients() == Recipients()


def test_live_updates_are_scheduled_only_when_asked_for_and_their_absence_is_told_once(
    call, prefect, monkeypatch
):
    def live():
        state = held(prefect)
        watched = repr(state["automations"]["ionogim: run failed or crashed"])
        assert state["deployments"]["live"]["id"] not in watched
        return crons(state)["live"], "ionogim: no live update" in state["automations"]

    apply(load_settings(), live=True)  # as 'serve --live' does
    assert live() == (["20 * * * *"], True)
    monkeypatch.setenv("IONOGIM_SCHEDULE__LIVE", "*/15 * * * *")
    apply(load_settings(), live=True)
    assert live() == (["*/15 * * * *"], True)
    monkeypatch.delenv("IONOGIM_SCHEDULE__LIVE")
    assert call("deploy").status == 0
    assert live() == ([], False)


@pytest.fixture
def mailbox():
    class WholeMails(Mailbox):
        async def handle_DATA(self, server, session, envelope):
            self.mails.append(message_from_bytes(envelope.content))
            return await super().handle_DATA(server, session, envelope)

    server = WholeMails()
    server.mails = []
    server.start()
    yield server
    server.stop()


@pytest.mark.parametrize("suffix", ["", "&format=text"])
def test_the_automations_mail_keeps_its_lines_and_its_text(call, prefect, mailbox, suffix):
    url = mailbox.url + suffix
    assert call("deploy", "--alert", url).status == 0
    [block] = recipient_blocks(prefect)
    SlackWebhook.load(block.name).notify(subject="title", body="first <b>\nsecond")  # as the server does
    assert [mail.get_content_type() for mail in mailbox.mails] == ["text/plain"]
    assert mailbox.messages[0][1].splitlines() == ["first <b>", "second"]
    assert deployed_recipients() == Recipients((url,), frozenset({recipient_key(url)}))
    assert call("deploy").status == 0


def test_the_automations_webhook_has_the_type_that_a_run_sends(call, prefect, webhook):
    assert call("deploy", "--alert", webhook.url).status == 0
    [block] = recipient_blocks(prefect)
    SlackWebhook.load(block.name).notify(subject="title", body="body")  # as the server does
    assert deliver(webhook.url, Message(EXCEEDED, "title", "body"))
    assert [request.json["type"] for request, _ in webhook.server.log] == ["warning", "warning"]
    assert call("deploy").status == 0
