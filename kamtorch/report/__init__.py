"""What a person reads: the page of a restoration, and plots of results."""

from kamtorch.report.media import WINDOW, axis, jpeg, row_levels, spectrograms
from kamtorch.report.page import write_report
from kamtorch.report.wording import achieved
