import pytest
import torch

import kamtorch
from experiments.training.ensemble import join
from kamtorch.io.stores.weights import load_weights, save_weights
from kamtorch.stages import FloorDetector, TwoStateHMM


def detector(weights=None):
    hmm = TwoStateHMM(threshold=0, switch_cost=0)
    return FloorDetector(sample_rate=8000, hmm=hmm, weights=weights).eval()


def test_an_ensemble_gives_the_mean_of_its_members_odds(tmp_path):
    members, paths = [detector() for _ in range(3)], [tmp_path / f"{n}.npz" for n in range(3)]
    for member, path in zip(members, paths, strict=True):
        save_weights(member.state_dict(), path, {})
    join(paths, tmp_path / "all.npz")
    cues = torch.randn(1, 20, 48, 28)
    expected = sum(member.judge(cues).foreign for member in members) / 3
    joined = detector(load_weights(tmp_path / "all.npz"))
    torch.testing.assert_close(joined.judge(cues).foreign, expected)
    with pytest.raises(kamtorch.KamtorchError, match="exists"):
        join(paths, paths[0])
