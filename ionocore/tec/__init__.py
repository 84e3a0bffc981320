"""One station's calibrated TEC.

``given`` reads the station's files, and ``supplies`` finds each day's orbits, biases and map. ``view`` places the
station, and ``arcs`` levels its phases. ``calibration`` frees them of the ``biases`` that are known, and has
``adjustment`` estimate the others, together with the ``surface`` of vertical TEC. ``output`` makes the table,
with the help of ``detrending``, and ``picture`` draws it. ``station`` calls these in turn.
"""
