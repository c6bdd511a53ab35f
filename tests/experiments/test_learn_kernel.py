from experiments.learn_kernel import learn


def test_a_learned_weighting_helps_on_unseen_clips():
    before, after = learn(steps=8)
    assert after > before + 0.2
