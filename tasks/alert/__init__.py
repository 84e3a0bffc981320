"""Alerts: each cause of each day is told once to each recipient, and once to Prefect as an event."""
