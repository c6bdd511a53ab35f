"""A stand-in method whose right answer is known to the sample shows any seam."""

import pytest
import torch
from torch import nn
from torch.nn.functional import pad

import kamtorch
from kamtorch import KamtorchError, Region
from kamtorch.inference.excerpts import EXCERPT
from kamtorch.methods import Restorer
from kamtorch.pipeline import ByMicrophone, Pipeline, Request, find_events, subtract_patches
from kamtorch.pipeline.detect import events_in
from kamtorch.pipeline.events import joined
from kamtorch.recordings import TensorRecording
from kamtorch.stages import STFT, Details, Detection
from kamtorch.stages.survey import ExcerptScores
from tests.release import outputs

RATE = 4000


class AboveHalf(nn.Module):
    def forward(self, audio, lengths):
        flags = audio[:, 0] > 0.5
        return Detection(flags, audio[:, 0], 0, 1)


class Muter(Restorer):
    """Finds the samples above one half, and removes everything in a region."""

    def __init__(self):
        super().__init__(transform=STFT(sample_rate=RATE), detector=AboveHalf())

    def disturbance(self, analysis, disturbed):
        return analysis.audio


def patches_of(*recordings):
    pipeline = ByMicrophone(Pipeline(Muter()))
    surveys, events = find_events(pipeline, recordings, Request())
    return list(pipeline.patches(surveys, [each.repaired for each in events]))


def raised(seconds, *spans):
    return 0.25 + 0.5 * kamtorch.region_mask(spans, RATE, seconds * RATE)[None].float()


@pytest.mark.parametrize(
    "spans",
    [
        [(0, 0.5), (99.5, 100)],
        [(3, 70.001)],
        [(10, 26.00025)],
        [(10, 30), (12, 13), (29, 41), (10, 30)],
        *([(10, 25), (25 + gap, 27)] for gap in (0, 0.004, 0.015, 0.025, 0.035, 0.05)),
    ],
)
def test_excerpts_join_into_what_one_pass_gives(spans):
    audio = raised(100)
    expected = Muter()(audio, kamtorch.region_mask(spans, RATE, 100 * RATE))
    restored = kamtorch.restore(audio, RATE, method=Muter(), regions=spans)
    torch.testing.assert_close(restored, expected, atol=1e-7, rtol=0)
    assert torch.equal(restored == audio, expected == audio)


def test_events_across_the_edges_of_excerpts_are_found_once_and_whole():
    spans = [(0, 1), (24.5, 25.5), (26, 26.5), (40, 80), (99, 100)]
    found = kamtorch.detect(raised(100, *spans), RATE, method=Muter())
    assert [time for region in found for time in region] == pytest.approx(sum(spans, ()))


def test_reading_is_bounded_and_grows_linearly():
    class Counting(TensorRecording):
        def read(self, start, stop):
            sizes.append(stop - start)
            return super().read(start, stop)

    totals = []
    for seconds in (140, 560):
        sizes = []
        events = [(start, start + 1) for start in range(5, seconds, 28)]
        recording = Counting(raised(seconds, *events), RATE)
        assert len(patches_of(recording)) == len(events)
        assert max(sizes) == EXCERPT * RATE
        totals.append(sum(sizes))
    assert totals[1] == 4 * totals[0]


def test_a_point_takes_the_event_there_or_a_usual_extent():
    recording = TensorRecording(raised(60, (40, 41.5)), RATE)
    points = [Region(41, 41, label="cough"), (39.9, 39.9), (10, 10), (60, 60)]
    _, ((regions, _),) = find_events(
        ByMicrophone(Pipeline(Muter())), [recording], Request([points])
    )
    expected = [9.85, 10.6, 39.9, 41.5, 40, 41.5, 59.85, 60]
    assert [time for region in regions for time in region] == pytest.approx(expected)
    assert regions[2].label == "cough"


def test_only_marked_regions_are_refused_for_leaving_no_reference():
    model, audio = Muter(), raised(100, (20, 80))
    model.needs_reference = True
    with pytest.raises(KamtorchError, match="no undisturbed audio"):
        kamtorch.restore(audio, RATE, method=model, regions=[(20, 80)])
    assert kamtorch.restore(audio, RATE, method=model)[0, 50 * RATE] == 0


@pytest.mark.parametrize("seconds", [4, 40])
def test_a_frequency_range_limits_the_repair_without_a_click(seconds):
    time = torch.arange(seconds * RATE) / RATE
    low, high = (torch.sin(2 * torch.pi * frequency * time) / 4 for frequency in (53, 1500))
    region = Region(1, 2, low=30, high=80)
    restored = kamtorch.restore(low + high, RATE, method=Muter(), regions=[region])
    middle, outside = abs(time - 1.5) < 0.4, abs(time - 1.5) > 0.5101
    assert (restored - high)[middle].abs().max() < 0.03
    assert torch.equal(restored[outside], (low + high)[outside])
    assert (restored - low - high).diff().abs().max() < 1.1 * low.diff().abs().max()


@pytest.mark.parametrize(
    ("method", "seconds", "excerpts"), [("nmf", 5, 1), ("v2", 5, 1), ("v3", 58, 3)]
)
def test_the_nmf_is_fitted_once_for_each_excerpt(method, seconds, excerpts):
    model, fits = kamtorch.load(method, sample_rate=outputs.RATE), []
    model.decomposition.register_forward_hook(lambda *_: fits.append(1))
    audio = outputs.clip(seconds, 1, range(2, seconds - 1, 9)).float()
    restored = kamtorch.restore(audio, outputs.RATE, method=model)
    assert len(fits) == excerpts and not torch.equal(restored, audio)
    found = kamtorch.detect(audio, outputs.RATE, method=model)
    assert torch.equal(restored, kamtorch.restore(audio, outputs.RATE, method=model, regions=found))


def test_recordings_of_any_lengths_share_a_batch():
    takes = [raised(5, (1, 2)), raised(70, (22, 24), (60, 61)), raised(40)]
    batch = torch.stack([pad(take, (0, 70 * RATE - take.shape[1])) for take in takes])
    patches = patches_of(*(TensorRecording(take, RATE) for take in takes))
    for take, restored in zip(takes, subtract_patches(batch, patches), strict=True):
        alone = kamtorch.restore(take, RATE, method=Muter())
        assert torch.equal(restored[:, : take.shape[1]], alone)


def test_a_subclass_keeps_its_own_detect_and_removed():
    class Own(Muter):
        def detect(self, audio, lengths=None):
            return super().detect(1 - audio, lengths)

        def removed(self, audio, disturbed=None, lengths=None):
            return super().removed(audio, disturbed, lengths) / 5

    restored = kamtorch.restore(raised(3, (1, 3)), RATE, method=Own())
    assert restored[0, [RATE // 2, 2 * RATE]].tolist() == pytest.approx([0.2, 0.75])


def test_a_region_carries_the_band_that_holds_all_its_frames():
    flags = torch.tensor([[1, 1, 1, 0, 1, 0, 1]]).bool()
    nothing = (torch.inf, 0)
    bands = [(500, 900), nothing, (700, 2000), (0, 50), nothing, nothing, (300, torch.inf)]
    details = Details(
        flags, flags & False, torch.tensor([bands]), torch.ones(1, 7, 6), flags.float()
    )
    detection = Detection(flags, flags.float(), 0, 1).with_details(details)
    regions = [x for x in events_in(ExcerptScores(0, 7, detection), 1) if not x.doubtful]
    assert [(x.low, x.high) for x in regions] == [(500, 2000), (None, None), (300, None)]
    (both,) = joined([Region(0, 2, low=500, high=2000), Region(1, 3, low=300, high=900)])
    assert both == Region(0, 3, low=300, high=2000)
