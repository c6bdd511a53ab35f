"""The page in which a user sees, hears and corrects every event."""

from kamtorch.review.server import ReviewServer
from kamtorch.review.session import ReviewSession
