"""Each of the four steps, called alone."""

from dataclasses import asdict

import torch

import kamtorch
from kamtorch import Region
from kamtorch.pipeline import ByMicrophone, Pipeline
from kamtorch.pipeline.detect import detect
from kamtorch.pipeline.repair import repair
from kamtorch.pipeline.survey import survey
from kamtorch.pipeline.verify import verify
from kamtorch.recordings import TensorRecording
from tests.pipeline.stand_ins import Subtracter
from tests.sounds import RATE, during, in_hall, room, strings

RECORDING = TensorRecording(torch.full((1, 4 * RATE), 0.25), RATE)


def test_the_steps_hand_values_on_and_can_be_repeated():
    model = Subtracter(Region(1, 1.5, kind="cough"), rule=lambda audio: 0.8 * audio)
    (surveyed,) = survey(model, [RECORDING])
    events = detect(model, surveyed)
    assert [(*x, x.kind) for x in events] == [(1, 1.5, "cough")]
    assert detect(model, surveyed) == events
    (repairs,) = repair(model, [surveyed], [events])
    first, again = (verify(model, [surveyed], repairs)[0] for _ in range(2))
    assert first.removed.equal(again.removed)
    removed = torch.zeros_like(RECORDING.audio)
    first.add_to(removed)
    torch.testing.assert_close(during(removed, 1, 1.5), torch.full((1, RATE // 2), 0.2))
    assert not during(removed, 0, 0.989).any() and not during(removed, 1.511, 4).any()


def test_a_patch_holds_only_its_own_channels_and_a_batch_only_a_few_microphones():
    model, recording = Subtracter(), TensorRecording(torch.rand(20, RATE), RATE)
    model.by_microphone = True
    sizes, removed_from = [], model.removed_from
    model.removed_from = lambda *given: sizes.append(len(given[1])) or removed_from(*given)
    pipeline = ByMicrophone(Pipeline(model))
    patches = list(pipeline.patches(pipeline.survey([recording]), [[Region(0.4, 0.6)]]))
    assert [(x.channels, len(x.removed)) for x in patches] == [((x,), 1) for x in range(20)]
    assert sorted(sizes) == [4, 8, 8]


def test_a_repair_is_verified_alike_alone_and_beside_others():
    model = Subtracter(rule=lambda audio: 0.9 * audio)
    model.check = kamtorch.load("default", sample_rate=RATE).check
    takes = [TensorRecording(x, RATE) for x in (room(3), in_hall(strings(4)) + room(4))]
    regions = [
        [Region(0.1, 0.5), Region(0.4, 1.1), Region(2.7, 3, low=2000)],
        [Region(1, 1.9, confidence=0.9)],
    ]
    surveys = survey(model, takes, search=False)
    (repairs,) = repair(model, surveys, regions)
    for together, alone in zip(verify(model, surveys, repairs), repairs, strict=True):
        (expected,) = verify(model, surveys, [alone])
        torch.testing.assert_close(together.removed, expected.removed, atol=1e-7, rtol=0)
        results = [[asdict(x) for x in each.verified.values()] for each in (together, expected)]
        assert results[0] == results[1] and all(x["reduction"] > 0 for x in results[0])
