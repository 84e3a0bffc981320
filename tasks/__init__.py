"""Prefect tasks and the outside world. Private: nothing here is a public interface."""
