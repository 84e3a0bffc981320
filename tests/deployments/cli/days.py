"""The solutions in the archive that the commands' tests read. It has no map for 2020-01-02 and 2020-01-03."""

from datetime import date

from benchmarks.solutions import make_solution
from tests.validate.days import metrics_of

RAPID, FINAL = make_solution(product_class="rapid", seed=1), make_solution(layers=True)
WITHOUT_LAYERS = make_solution(date(2020, 1, 4), product_class="rapid")
WARNINGS = [{"subject": f"S00{n}", "cause": "Its marker is \x1b[2J\nodd."} for n in range(5)]
METRICS = metrics_of(3.456) | {"stations": {"used": ["A", "B"]}, "warnings": WARNINGS}
PLACE = {"lat": 50.0, "lon": 10.0}
AT_NODE = [round(float(value), 1) for value in FINAL.maps.vtec_tecu[:, 15, 38]]
