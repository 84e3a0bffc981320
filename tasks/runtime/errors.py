"""The error for a wrong call or a wrong configuration."""


class UsageError(Exception):
    """A command, a flow or the configuration asks for something impossible. Commands exit with status 2."""
