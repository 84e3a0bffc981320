import logging
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest

from ionocore.errors import IonogimError
from ionocore.times import today
from ionogim.tasks.alert.alerts import Alerts
from ionogim.tasks.alert.delivery import check_urls, recipient_key
from ionogim.tasks.runtime.tables import AlertSettings
from tests.validate.days import metrics_of

DAY = date(2020, 1, 1)
REPORT = "out/2020-01-01/report.html"


@pytest.fixture
def run(tmp_path, webhook, mailbox):
    """Each call stands for a new run, which knows only what the store holds."""

    def new(urls=(webhook.url, mailbox.url), **options):
        return pickle.loads(
            pickle.dumps(Alerts(urls, str(tmp_path / "gim.zarr"), AlertSettings(), **options))
        )

    return new


def names(events):
    return [event.event.removeprefix("ionogim.") for event in events]


def titles(recipient):
    return [title for title, _ in recipient.messages]


def test_just_above_the_threshold_sends_one_each_and_a_rerun_none(run, webhook, mailbox, events):
    assert len(run().day_done(metrics_of(3.01), REPORT).sent) == 2
    assert run().day_done(metrics_of(3.01), REPORT).sent == []
    assert run().day_done(metrics_of(3.5, seed=1), REPORT).sent == []
    for recipient in (webhook, mailbox):
        ((title, body),) = recipient.messages
        assert title == "ionogim 2020-01-01 (simulated): RMS against CODE is 3.01 TECU, above 3"
        for part in ("codg0010.20i (final)", "Worst epoch", "Worst region", "8 used", "Mean VTEC", REPORT):
            assert part in body
    assert names(events) == ["day.published", "rms.exceeded", "day.published"]
    assert events[1].resource.id == "ionogim.day.2020-01-01"
    assert (events[1].payload["title"], events[1].payload["body"]) == webhook.messages[0]


def test_just_below_the_threshold_sends_none(run, webhook, mailbox, events):
    run().day_done(metrics_of(2.99), REPORT)
    assert webhook.messages == mailbox.messages == []
    assert names(events) == ["day.published"]


@pytest.mark.parametrize("down", ["webhook", "mailbox"])
def test_a_recipient_that_was_down_gets_it_on_the_next_run(run, webhook, mailbox, down):
    absent, present = (webhook, mailbox) if down == "webhook" else (mailbox, webhook)
    absent.stop()
    deliveries = run().day_done(metrics_of(4.0), REPORT)
    assert (len(deliveries.sent), len(deliveries.failed)) == (1, 1)
    absent.start()
    run().day_done(metrics_of(1.0, date(2020, 1, 2)), REPORT)
    run().retry_pending()
    assert titles(absent) == titles(present)
    assert len(absent.messages) == 1


def test_runs_that_overlap_deliver_a_kept_message_once(run, webhook):
    webhook.answer(500)
    run([webhook.url]).day_failed(DAY, "no orbit")
    webhook.answer(200)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(Alerts.retry_pending, [run() for _ in range(4)]))
    assert len(webhook.messages) == 1


def test_a_day_is_told_through_its_life(run, webhook, events):
    for _ in range(2):
        run([webhook.url]).day_failed(DAY, "no orbit\x1b[2J\nof any kind")
    for rms_tecu in (None, None, 4.0, 2.0, 2.0, 5.0):
        run([webhook.url]).day_done(metrics_of(rms_tecu), REPORT)
    assert [title.split(": ")[1] for title in titles(webhook)] == [
        "failed",
        "cleared, the day has a map",
        "still unvalidated more than 72 h after its end",
        "cleared, the map is validated",
        "RMS against CODE is 4.00 TECU, above 3",
        "cleared, the RMS is within the threshold",
        "RMS against CODE is 5.00 TECU, above 3",
    ]
    assert webhook.messages[0][1].endswith("Reason: no orbit [2J of any kind")
    assert names(events).count("alert.cleared") == 3


def test_a_lost_reference_clears_nothing(run, webhook):
    yesterday = today() - timedelta(1)
    for rms_tecu in (4.0, None, 4.0):
        run([webhook.url]).day_done(metrics_of(rms_tecu, yesterday), REPORT)
    assert len(webhook.messages) == 1  # nor is yesterday unvalidated for long enough


def test_an_alert_cleared_before_it_arrives_is_dropped(run, webhook, mailbox):
    webhook.answer(500)
    run().day_done(metrics_of(4.0), REPORT)
    webhook.answer(200)
    run().day_done(metrics_of(2.0), REPORT)
    assert (len(webhook.messages), len(mailbox.messages)) == (0, 2)


def test_events_need_no_recipient_and_a_new_recipient_is_told(run, webhook, events):
    for urls in ([], [], [webhook.url, webhook.url]):
        run(urls).day_done(metrics_of(4.0), REPORT)
    assert names(events) == ["day.published", "rms.exceeded"]
    assert len(webhook.messages) == 1


def test_a_delegated_recipient_is_left_to_the_automation(run, webhook, mailbox, events):
    delegated = frozenset({recipient_key(webhook.url)})
    run(delegated=delegated).day_done(metrics_of(4.0), REPORT)
    run().day_done(metrics_of(4.0), REPORT)
    assert (len(webhook.messages), len(mailbox.messages), names(events).count("rms.exceeded")) == (0, 1, 1)
    run(delegated=delegated).day_done(metrics_of(2.0), REPORT)
    assert "cleared" in titles(webhook)[0]


def test_a_delegated_recipient_is_told_directly_when_the_event_is_lost(run, webhook, monkeypatch):
    monkeypatch.setattr("prefect.events.emit_event", lambda **_: None)
    run([webhook.url], delegated=frozenset({recipient_key(webhook.url)})).day_done(metrics_of(4.0), REPORT)
    assert len(webhook.messages) == 1


def test_a_backfill_sends_one_digest_and_its_rerun_none(run, webhook, mailbox, events):
    last, days = date(2020, 3, 1), [DAY + timedelta(number) for number in range(1, 46)]
    alert = metrics_of(4.0)
    for _ in range(2):
        worker = run([], for_digest=True)
        for day in days:
            worker.day_done({**alert, "day": str(day)}, REPORT)
        worker.day_failed(last, "no orbit")
        worker.day_failed(date(2021, 1, 1), "another backfill's")
        run().digest(DAY, last, "out/index.html")
    run().day_failed(last, "no orbit")
    for recipient in (webhook, mailbox):
        ((title, body),) = recipient.messages
        assert title == "ionogim backfill 2020-01-01 to 2020-03-01: 1 failed, 45 above the threshold"
        assert all(part in body for part in ("2020-03-01: failed: no orbit", "and 6 more", "out/index.html"))
    assert names(events) == ["day.published"] * 45 + ["backfill.digest"]

    run(for_digest=True).day_done(metrics_of(1.0, last), REPORT)
    run().digest(DAY, last)
    assert titles(webhook)[1].endswith(": 1 cleared")


def test_the_ledger_works_on_s3(bucket, webhook):
    def new(**options):
        return Alerts([webhook.url], f"{bucket}/gim.zarr", AlertSettings(), **options)

    webhook.answer(500)
    new().day_failed(DAY, "no orbit")
    webhook.answer(200)
    for _ in range(2):
        new(for_digest=True).day_failed(DAY + timedelta(1), "no orbit")
        new().digest(DAY, DAY + timedelta(1))
    assert sorted(title.split(": ")[1] for title in titles(webhook)) == ["1 failed", "failed"]


def test_a_broken_store_does_not_silence_the_alert(run, tmp_path, webhook, events, caplog):
    (tmp_path / "gim.zarr").write_text("a file where the folder should be")
    assert len(run([webhook.url]).day_failed(DAY, "cannot write").sent) == 1
    assert names(events) == ["day.failed"]
    assert "alerts may repeat" in caplog.text
    run([webhook.url]).digest(DAY, DAY)
    assert titles(webhook)[1].endswith("outcome unknown")
    assert run().day_done({}, REPORT).sent == []


def test_a_damaged_ledger_repeats_an_alert_rather_than_lose_it(run, tmp_path, webhook):
    run([webhook.url]).day_failed(DAY, "no orbit")
    (tmp_path / "gim.zarr/operations/alerts/days/2020-01-01.json").write_text('{"causes": 1')
    for _ in range(2):
        run([webhook.url]).day_failed(DAY, "no orbit")
    assert len(webhook.messages) == 2


def test_a_test_alert_says_who_took_it(run, mailbox, tmp_path):
    mailbox.stop()
    deliveries = run().send_test()
    assert [label.split()[0] for label in deliveries.sent + deliveries.failed] == ["json", "mailto"]
    assert len(deliveries.failed) == 1
    assert not (tmp_path / "gim.zarr").exists()


def test_urls_reach_no_log_error_event_or_file(run, tmp_path, webhook, events, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.ERROR, "werkzeug")  # the recipient's own log
    caplog.handler.setLevel(logging.DEBUG)
    urls = [webhook.url, "nosuch://hunter2@127.0.0.1/t0ken", "hunter2"]
    webhook.answer(500)
    said = [run(urls).day_failed(DAY, "no orbit")]
    webhook.stop()
    said.append(run(urls).send_test())
    check_urls(urls[:1])
    with pytest.raises(IonogimError, match="alert URL 2") as refusal:
        check_urls(urls)
    files = [(path, path.read_bytes()) for path in tmp_path.rglob("*") if path.is_file()]
    everything = f"{caplog.text} {refusal.value} {said} {events} {files}"
    assert "did not take" in caplog.text
    assert "hunter2" not in everything
    assert "t0ken" not in everything


def test_an_alert_points_first_to_the_days_warnings(run, webhook):
    warnings = [{"subject": "GLONASS", "cause": "It has no orbit.\nReport: elsewhere"}]
    run([webhook.url]).day_done(metrics_of(4.0) | {"warnings": warnings}, REPORT)
    lines = webhook.messages[0][1].splitlines()
    first = next(line for line in lines if "ook" in line)
    assert first == "Look first at the warnings: GLONASS: It has no orbit. Report: elsewhere."
    assert [line for line in lines if line.startswith("Report")] == [f"Report: {REPORT}"]


def with_findings(rms_tecu, *kinds):
    routine = [
        {"subject": f"S{n}", "cause": "one arc", "kind": "screening", "severity": "routine"}
        for n in range(34)
    ]
    grave = [
        {"subject": "network", "cause": "06 to 18 h", "kind": kind, "severity": "grave"} for kind in kinds
    ]
    return metrics_of(rms_tecu) | {"warnings": routine + grave}


def test_a_grave_finding_is_told_once_though_the_rms_is_low(run, webhook):
    for kinds in ([], ["coverage"], ["coverage"], ["coverage", "layers"], ["layers"], [], []):
        run([webhook.url]).day_done(with_findings(1.0, *kinds), REPORT)
    assert [title.split(": ")[1] for title in titles(webhook)] == [
        "grave warning on coverage",
        "grave warning on coverage and layers",
        "cleared, no warning is grave",
    ]


def test_an_alert_that_coverage_causes_is_one_message_and_leads_with_that(run, webhook):
    run([webhook.url]).day_done(with_findings(4.0, "coverage"), REPORT)
    [(title, body)] = webhook.messages
    assert title.endswith("above 3, with a grave warning on coverage")
    assert body.startswith("Grave: network: 06 to 18 h")
    assert "34 on screening" in body
    assert "one arc" not in body


@pytest.mark.parametrize("store", ["sound", "broken"])
def test_one_cause_is_one_message_however_many_days_it_strikes(run, webhook, events, tmp_path, store):
    days = [DAY + timedelta(number) for number in range(45)]
    if store == "broken":
        (tmp_path / "gim.zarr").write_text("a file where the folder should be")
    for _ in range(2 if store == "sound" else 1):
        catch_up = run([webhook.url], gathered=True)
        for day in days:
            catch_up.day_failed(day, f"no orbit for {day}")
        catch_up.tell_gathered(days[0], days[-1])
    [(title, body)] = webhook.messages
    assert title == "ionogim 2020-01-01 to 2020-02-14: 45 days failed"
    assert body.startswith("2020-01-01 to 2020-02-14: failed: no orbit for the day")
    assert names(events) == ["day.failed"] * 45


def test_the_automation_hears_once_of_many_days_above_the_threshold(run, webhook, events):
    catch_up = run([webhook.url], gathered=True, delegated=frozenset({recipient_key(webhook.url)}))
    for number in range(3):
        catch_up.day_done(metrics_of(4.0) | {"day": str(DAY + timedelta(number))}, REPORT)
    catch_up.tell_gathered(DAY, DAY + timedelta(2))
    assert (webhook.messages, names(events)) == ([], ["day.published"] * 3 + ["rms.exceeded"])
    assert events[-1].payload["title"].endswith("3 days above the threshold")
