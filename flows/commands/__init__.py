"""One module per command. None imports anything heavy until it is called."""


class UsageError(Exception):
    """The command was called wrongly: exit status 2."""
