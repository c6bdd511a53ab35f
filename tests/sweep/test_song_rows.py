import math

import numpy as np
import pytest
import torch

import kamtorch
from kamtorch.metrics.museval_backend import museval_metrics
from kamtorch.sweep.runner import Run


def test_a_songs_row_holds_musevals_median_and_a_restorations_none(job):
    run = Run([job("repet", "data=synthetic-songs", "data.limit=1", "data.seconds=4.5")])
    (row,) = run.finish()[0].rows.values()
    sources = run.dataset[0].sources
    parts = kamtorch.separate(sources.sum(0), 8000, method="repet")
    estimates = torch.stack([parts["vocals"], parts["accompaniment"]])
    pair = (x.double().mT.numpy() for x in (sources, estimates))
    expected = np.nanmedian(museval_metrics().bss_eval(*pair, window=8000, hop=8000)[0], 1)
    assert [row["sdr_v4"], row["accompaniment_sdr_v4"]] == pytest.approx(expected, abs=0.01)
    (row,) = Run([job("nothing", "data.limit=1")]).finish()[0].rows.values()
    assert "sdr_v4" not in row and math.isfinite(row["sdr"])
