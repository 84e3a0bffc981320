"""Maps, animations and series as picture files, drawn by matplotlib without a display."""
