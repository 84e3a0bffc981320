"""The two presets, as switches. docs/method.md explains each, and docs/design.md says what it contributes."""

from dataclasses import dataclass, replace

from ionocore.extent import Regional
from ionocore.preprocess.arcs import SAMPLE_S
from ionocore.products import Frame


@dataclass(frozen=True)
class Method:
    preset: str
    systems: str
    cutoff_deg: float
    mapping_height_km: float
    node_step_s: int
    sample_step_s: int
    error_model: bool  # arc levels as random effects, GLONASS channel slopes, weights from the residuals
    estimated_prior: bool
    background: bool
    non_negative: bool  # by constraint; otherwise negative values are written as zero
    frame: Frame = "geomagnetic"
    min_stations: int = 15
    holes: bool = False  # whether hours without any observation are left to the prior, as in a live update
    region: Regional | None = None  # None for the globe

    def for_region(self, region: Regional) -> "Method":
        """One station is enough for a region, and its detail needs every sample."""
        return replace(self, region=region, min_stations=1, sample_step_s=SAMPLE_S)


CLASSIC = Method(
    preset="classic",
    systems="GR",
    cutoff_deg=15.0,
    mapping_height_km=450.0,
    node_step_s=7200,
    sample_step_s=300,
    error_model=False,
    estimated_prior=False,
    background=False,
    non_negative=False,
)
OPERATIONAL = Method(
    preset="operational",
    systems="GREC",
    cutoff_deg=10.0,
    mapping_height_km=506.7,
    node_step_s=3600,
    sample_step_s=900,
    error_model=True,
    estimated_prior=True,
    background=True,
    non_negative=True,
)
PRESETS = {method.preset: method for method in (CLASSIC, OPERATIONAL)}
