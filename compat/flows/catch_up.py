from ionogim.flows.catch_up import *  # noqa: F403  # the name under which release 1.0.0 installed this flow
