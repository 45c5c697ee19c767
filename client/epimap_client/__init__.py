"""The Python client of the Epimap service. Only the names in `__all__` are public."""

from epimap_client.client import Client
from epimap_client.errors import EpimapError, JobError, ServiceError, UnreachableError
from epimap_client.job import Job
from epimap_client.result import Result

__version__ = "0.2.0"
__all__ = ["Client", "EpimapError", "Job", "JobError", "Result", "ServiceError", "UnreachableError"]
