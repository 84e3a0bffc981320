from dataclasses import replace
from datetime import timedelta

import pytest

from ionogim.tasks.alert.alerts import Alerts
from ionogim.tasks.alert.messages import CLEARED, Message
from ionogim.tasks.runtime.tables import AlertSettings
from tests.validate.days import GAP
from tests.weather.updates import FIJI, NOON, bubbles, conditions_of

PAGE = "out/live/index.html"


@pytest.fixture
def run(tmp_path, webhook):
    """Each call stands for a new run, which knows only what the store holds."""
    return lambda **limits: Alerts([webhook.url], str(tmp_path / "gim.zarr"), AlertSettings(**limits))


def later(hours, *factors, **keywords):
    return conditions_of(NOON + timedelta(hours=hours), *factors, days=1, **keywords)


def test_nothing_is_sent_or_stored_unless_asked_for(run, webhook, events, tmp_path):
    run().update_done(later(0, 7.0, roti=bubbles(11, 5.0)), PAGE)
    assert webhook.messages == events == []
    assert not (tmp_path / "gim.zarr").exists()


@pytest.mark.parametrize(
    ("limits", "below", "above", "headline"),
    [
        ({"w_index": 4}, 0.52, 0.48, "TEC is 52 % below its median, W -4 (intense storm)"),
        ({"deviation_percent": 60}, 1.59, 1.61, "TEC is 61 % above its median, W +3 (moderate storm)"),
        ({"content_percent": 25}, 0.76, 0.74, "the global electron content is 26 % below its median"),
        ({"icao": "moderate"}, 4.1, 4.2, "vertical TEC has reached ICAO's moderate level"),
        ({"icao": "severe"}, 5.8, 5.9, "vertical TEC has reached ICAO's severe level"),
    ],
)
def test_each_limit_alerts_just_above_and_not_just_below(
    run, webhook, events, limits, below, above, headline
):
    assert run(**limits).update_done(later(0, below), PAGE).sent == []
    run(**limits).update_done(later(1, above), PAGE)
    ((title, body),) = webhook.messages
    assert title == f"ionogim live (simulated): {headline}"
    assert body.startswith("Measured") and "2020-01-10 13:00 UTC" in body and PAGE in body
    assert [(event.resource.id, event.payload["title"]) for event in events] == [("ionogim.live", title)]


def test_an_episode_gives_one_message_though_it_wavers_and_the_next_one_another(run):
    factors = {0: 2.5, 1: 2.5, 2: 1.0, 5: 2.5, 10: 0.4, 12: 1.0, 17: 2.5}
    sent = [len(run(w_index=4).update_done(later(*step), PAGE).sent) for step in factors.items()]
    assert sent == [1, 0, 0, 0, 0, 0, 1]


def test_a_rise_to_the_severe_level_is_told_once(run):
    sent = [
        len(run(icao="moderate").update_done(later(*step), PAGE).sent) for step in enumerate([5, 6, 5, 6])
    ]
    assert sent == [1, 1, 0, 0]


def test_a_forecast_is_worded_as_one_and_raises_no_other_alert(run, webhook):
    run(icao="moderate", w_index=2, content_percent=5).update_done(later(0, 1.0, 5.0), PAGE)
    ((title, body),) = webhook.messages
    assert title.endswith(": forecast: vertical TEC may reach ICAO's moderate level")
    assert body.startswith("This is a forecast") and "easured" not in body


def test_roti_alerts_on_three_cells_within_the_region(run, webhook):
    inside = (175.0, -180.0, -175.0)
    for roti in (bubbles(11, 2.0), bubbles(11, 2.0, lon_deg=inside[:2]), bubbles(11, 0.9, lon_deg=inside)):
        assert run(roti_tecu_min=1).update_done(later(0, region=FIJI, roti=roti), PAGE).sent == []
    conditions = later(0, region=FIJI, roti=bubbles(11, 2.0, lon_deg=inside))
    run(roti_tecu_min=1).update_done(
        replace(conditions, update=replace(conditions.update, warnings=(GAP,))), PAGE
    )
    ((title, body),) = webhook.messages
    assert "(25 S to 5 S, 165 E to 170 W)" in title and "ROTI up to 2.00 TECU/min" in title
    assert "10 S 175 E" in body and GAP.cause in body


def test_old_data_are_no_news(run):
    conditions = later(0, 3.0)
    old = replace(conditions, update=replace(conditions.update, issued=NOON + timedelta(hours=4)))
    assert run(w_index=4).update_done(old, PAGE).sent == []


def test_the_live_flows_own_causes_are_told_once_and_cleared_once_after_an_outage(run, webhook):
    failed, cleared = Message("ionogim.live.failed", "failed", "why"), Message(CLEARED, "cleared", "well")
    webhook.answer(500)
    assert run().live_news({failed.event: failed}).failed
    webhook.answer(200)
    for message in (failed, failed, cleared, cleared):
        run().live_news({failed.event: message})
    assert [title for title, _ in webhook.messages] == ["failed", "cleared"]
