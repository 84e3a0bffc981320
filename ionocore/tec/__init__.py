"""One station's calibrated TEC. ``station`` calls the other modules in turn.

``given`` reads the station's files, and ``supplies`` finds each day's ``orbits``, biases and map. ``view`` gives the
directions of the satellites, and ``arcs`` levels their phases. ``calibration`` takes out the ``biases`` that are known,
and ``adjustment`` estimates the others together with the ``surface`` of vertical TEC. ``output`` makes the table, with
the help of ``detrending``. ``doubts`` checks it, and ``picture`` draws it.
"""
