"""Maps, animations and series as picture files, drawn by matplotlib without a display."""

import os
from pathlib import Path

from ionocore.storage import spare_folder

# With a read-only home, matplotlib would warn and search the system's fonts anew in every run.
if "MPLCONFIGDIR" not in os.environ and not os.access(Path.home(), os.W_OK):
    os.environ["MPLCONFIGDIR"] = str(spare_folder("matplotlib"))
