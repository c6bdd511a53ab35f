import runpy
import sys

import pytest
import yaml


def test_the_first_releases_training_command_reaches_kamtorch_train(monkeypatch, capsys):
    old = ["task=detector", "corpus=sets", "save_every=7", "keep=[7]", "supply.applause_share=0.5"]
    monkeypatch.setattr(sys, "argv", ["", *old, "--cfg", "job"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module("experiments.training", run_name="__main__")
    config = yaml.safe_load(capsys.readouterr().out)
    assert (config["name"], config["corpora"], config["snapshots"]) == ("detector", ["sets"], [7])
    assert (config["validation"]["every"], config["sampler"]["applause_share"]) == (7, 0.5)
