"""Alerts: each cause of each day is told once to each receiver, and once to Prefect as an event."""

from ionogim.tasks.alert.alerts import Alerts, Deliveries
from ionogim.tasks.alert.delivery import check_urls, receiver_key
from ionogim.tasks.runtime.tables import AlertSettings

__all__ = ["AlertSettings", "Alerts", "Deliveries", "check_urls", "receiver_key"]
