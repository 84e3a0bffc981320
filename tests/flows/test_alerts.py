from prefect.settings import temporary_settings

from tests.flows.support import places, wait_for


def test_one_alert_an_artifact_and_no_secret_in_prefect(
    ionogim, prefect, simulated, shared_cache, webhook, tmp_path, monkeypatch
):
    def find(kind, **query):
        return prefect.request("POST", f"/{kind}/filter", json=query).json()

    monkeypatch.setenv("IONOGIM_ALERTS__THRESHOLD_TECU", "0.0123")
    for _ in range(2):
        with temporary_settings({"logging.to_api.enabled": True}):
            result = ionogim(
                "run", "2020-01-02", *places(tmp_path, simulated, shared_cache), "--alert", webhook.url
            )
        assert result.status == 0
        assert result.out.startswith("2020-01-02: alert")
    [(title, body)] = webhook.messages
    assert "above 0.0123" in title
    assert str(tmp_path / "out/2020-01-02/report.html") in body

    day, daily = runs = find("flow_runs", sort="START_TIME_DESC", limit=2)
    assert (daily["name"], day["name"]) == ("daily 2020-01-02", "make 2020-01-02")
    assert daily["state"]["message"].startswith("2020-01-02: alert.")
    [artifact] = find("artifacts", artifacts={"flow_run_id": {"any_": [day["id"]]}})
    assert (artifact["key"], artifact["type"]) == ("ionogim-2020-01-02", "markdown")
    assert "TECU" in artifact["data"]
    of_day = {"flow_run_id": {"any_": [day["id"]]}}
    wait_for(lambda: any("reading 16 stations" in log["message"] for log in find("logs", logs=of_day)), 30)

    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert "hunter2" not in repr([runs, find("logs", logs=of_day), result, stored])
