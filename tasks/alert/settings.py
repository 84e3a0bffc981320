"""The ``[alerts]`` table of the configuration. The receivers' URLs are secrets and are not part of it."""

from pydantic import BaseModel, ConfigDict, Field


class AlertSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    threshold_tecu: float = Field(3.0, ge=0, description="A day alerts above this plain RMS against CODE.")
    relative_threshold: float | None = Field(
        None, gt=0, le=1, description="If set, the RMS must also exceed this share of CODE's mean VTEC."
    )
    unvalidated_after_hours: float = Field(
        72.0, ge=0, description="A day alerts if it has no CODE map this long after its end."
    )
