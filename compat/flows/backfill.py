from ionogim.flows.backfill import *  # noqa: F403  # the name under which release 1.0.0 installed this flow
