"""Alerts: each cause of each day is told once to each receiver, and once to Prefect as an event."""

from tasks.alert.alerts import Alerts, Deliveries
from tasks.alert.delivery import check_urls, receiver_key
from tasks.alert.settings import AlertSettings

__all__ = ["AlertSettings", "Alerts", "Deliveries", "check_urls", "receiver_key"]
