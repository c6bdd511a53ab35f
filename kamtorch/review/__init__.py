"""The page in which a user sees, hears and decides every event."""

from kamtorch.review.ranking import Ranking
from kamtorch.review.server import ReviewServer
from kamtorch.review.session import ReviewSession
from kamtorch.review.take import Output, TakeReview
