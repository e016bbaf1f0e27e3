"""The `[run]` section."""

from pydantic import Field

from husid.settings.section import Section


class RunSettings(Section):
    """How a build is carried out. Nothing here changes a released number."""

    workers: int | None = Field(None, ge=1)
    """Local Dask workers; one a core by default."""
    scheduler: str | None = None
    """Address of an existing Dask scheduler, in place of local workers."""
    batch_mb: float = Field(96, gt=0)
    """Megabytes of source files that one task reads into one segment."""
    max_loss: float = Field(0.1, ge=0, le=1)
    """Largest share of the latest release's records that a new one may lose, or shift grossly."""
    allow_loss: bool = False
    """Publish whatever was lost or has shifted."""
    rehash: bool = False
    """Hash every source again, even where its size and times are unchanged."""
    wait_s: float = Field(60, ge=0)
    """Seconds to wait for another run on the same output before giving up."""
