"""A simulated day with a known ionosphere and known biases, written in the formats of a real day.

Start at ``files.simulate_day``; ``scenario.Scenario`` holds its choices. ``faults`` damages a written day.
"""
