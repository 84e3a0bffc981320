"""Prefect deployments and automations."""
