"""The command line, with a module for each command. None imports anything heavy until it is called."""
