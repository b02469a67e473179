"""Long work: spreading it over a Dask cluster, and keeping a scan's progress in a file."""

from igr.cluster.connection import connect
from igr.core.scan.checkpoint import checkpoint

__all__ = ["checkpoint", "connect"]
