"""What every step needs around it: the settings, the job, locks, logs and task runners."""
