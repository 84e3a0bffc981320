"""One station's day: signals, slips, arcs, levelling, pierce points."""
