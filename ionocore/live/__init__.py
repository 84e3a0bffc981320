"""The ionosphere now and tomorrow. ``update.py`` has the steps, and docs/live-method.md explains them."""
