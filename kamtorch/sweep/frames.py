"""A sweep's rows in pandas."""

from os import PathLike
from pathlib import Path

import pandas as pd

from kamtorch.errors import require_choice
from kamtorch.sweep.tables import job_lines, require_rows, setting_of


def load_results(folder: str | PathLike[str], table: str = "results") -> pd.DataFrame:
    """Read every job below a folder, with its shards merged and stale rows left out.

    Args:
        folder: The `output` of `kamtorch sweep`.
        table: `results` has a row for each mixture, `segments` one for each noise or stretch of a
            song, and `detections` one for each event found in a concert.

    Returns:
        The columns `method`, each setting that any job overrides (such as `method.kernel.k`),
        `seed`, `job` (the folder's name), `mixture`, `recording`, `label`, and the metrics.
    """
    require_choice("table", table, "results", "segments", "detections")
    path = Path(folder).expanduser()
    lines = require_rows(job_lines(path), path)
    keys = sorted({key for line in lines for key in line.job["overrides"]} | {"seed"})
    rows = []
    for line in lines:
        settings = {key: setting_of(line.job, key) for key in keys}
        first = {"method": line.job["method"], **settings, "job": line.job["id"]}
        own = line.rows if table == "results" else line.details(f"{table}.csv")
        rows += [first | row | first for row in own]
    return pd.DataFrame(rows).drop(columns="pair", errors="ignore")
