"""Monte-Carlo campaigns: many seeded drives through the engine, at each point of a sweep."""

from v2ihil.campaign.results import Results
from v2ihil.campaign.run import evaluate

__all__ = ["Results", "evaluate"]
