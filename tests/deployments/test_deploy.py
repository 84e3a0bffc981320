"""``ionogim deploy`` against a real server. No worker runs here, so no run ever starts."""

from types import SimpleNamespace

from prefect.flows import load_flow_from_entrypoint

from ionogim.flows import setup
from ionogim.tasks.alert import receiver_key
from ionogim.tasks.alert.receivers import Receivers, deployed_receivers
from ionogim.tasks.runtime.settings import load_settings

OTHER = "json://user:hunter2@127.0.0.1:1/other"


def held(prefect):
    kinds = ("deployments", "automations", "block_documents", "work_pools")
    found = {kind: prefect.request("POST", f"/{kind}/filter", json={}).json() for kind in kinds}
    return {kind: {item["name"]: item for item in items} for kind, items in found.items()}


def crons(state):
    return {
        name: [s["schedule"]["cron"] for s in item["schedules"]]
        for name, item in state["deployments"].items()
    }


def test_it_is_safe_to_repeat_and_follows_the_settings(call, prefect, webhook, monkeypatch):
    command = ("deploy", "--alert", webhook.url, "--alert", OTHER, "--alert", OTHER)
    result, first = call(*command), held(prefect)
    assert result.status == 0
    assert crons(first) == {"daily": ["0 7 * * *"], "catch-up": ["0 13,19 * * *"], "backfill": []}
    assert [len(automation["actions"]) for automation in first["automations"].values()] == [2, 2, 2]
    assert first["automations"]["ionogim: no map"]["trigger"]["within"] == 36 * 3600
    assert first["deployments"]["backfill"]["parameter_openapi_schema"]["required"] == ["start", "end"]
    for name, deployment in first["deployments"].items():
        assert deployment["global_concurrency_limit"]["limit"] == 1
        assert load_flow_from_entrypoint(deployment["entrypoint"]).name == f"ionogim-{name}"
    assert "hunter2" not in repr([first, result, deployed_receivers()])

    assert call(*command) == result
    again = held(prefect)
    assert (again["automations"], crons(again)) == (first["automations"], crons(first))
    for kind, items in first.items():
        assert {item["id"] for item in again[kind].values()} == {item["id"] for item in items.values()}

    monkeypatch.setenv("IONOGIM_SCHEDULE__DAILY", "30 5 * * *")
    monkeypatch.setenv("IONOGIM_SCHEDULE__CATCH_UP", "off")
    assert call("deploy", "--alert", webhook.url).status == 0
    assert crons(held(prefect)) == {"daily": ["30 5 * * *"], "catch-up": [], "backfill": []}
    assert deployed_receivers() == Receivers((webhook.url,), frozenset({receiver_key(webhook.url)}))

    # A deployment's run reaches the deployed receiver; a run by hand does not.
    assert setup.make_alerts(load_settings()).send_test().sent == []
    monkeypatch.setattr(setup, "deployment", SimpleNamespace(id="some"))
    assert len(setup.make_alerts(load_settings(alert=[webhook.url])).send_test().sent) == 1
    assert len(setup.make_alerts(load_settings()).send_test().sent) == 1

    # With the automation paused, the flow tells of the threshold itself.
    prefect.pause_automation(held(prefect)["automations"]["ionogim: RMS exceeded"]["id"])
    assert deployed_receivers().automated == frozenset()

    assert call("deploy").status == 0
    assert deployed_receivers() == Receivers()
