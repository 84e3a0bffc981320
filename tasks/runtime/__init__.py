"""What every step needs around it: the settings, errors, logs and task runners."""
