"""Starting, watching and stopping a Prefect server and its worker."""
