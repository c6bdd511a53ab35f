import os
import sys

import pytest

from kamtorch.cli import main, memory


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    return os.environ


@pytest.mark.parametrize(
    ("mode", "asked"), [("always [madvise] never", True), ("[always] madvise", False), ("", False)]
)
def test_huge_pages_are_asked_for_where_that_is_needed(
    environment, monkeypatch, tmp_path, mode, asked
):
    monkeypatch.setattr(memory, "_HUGE_PAGES", tmp_path / "enabled")
    if mode:
        (tmp_path / "enabled").write_text(mode)
    memory.configure_memory()
    assert ("THP_MEM_ALLOC_ENABLE" in environment) == asked


def test_the_command_keeps_no_convolution_plans_unless_the_user_wants_them(
    environment, monkeypatch
):
    environment["LRU_CACHE_CAPACITY"] = "64"
    monkeypatch.setattr(sys, "argv", ["kamtorch", "--help"])
    assert main() == 0
    assert environment["ONEDNN_PRIMITIVE_CACHE_CAPACITY"] == "0"
    assert environment["LRU_CACHE_CAPACITY"] == "64"


def test_another_program_that_calls_main_keeps_its_environment(environment):
    assert main(["--help"]) == 0
    assert "LRU_CACHE_CAPACITY" not in environment
