"""Lets ``python -m ionogim.deployments.cli`` stand for the ``ionogim`` command."""

from ionogim.deployments.cli.main import main

main()
