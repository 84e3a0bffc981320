"""The Prefect flows, their settings and the command line."""
