"""The user's own files: the folders, servers and bundles that are given with ``--source``."""
