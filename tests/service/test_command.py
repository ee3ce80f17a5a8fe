from pathlib import Path

import pytest

from tallycard.cli import run


@pytest.fixture
def served(monkeypatch):
    """The settings with which `tallycard serve` would start."""

    def settings(*arguments):
        started = []
        monkeypatch.setattr("tallycard_service.server.run", started.append)
        assert run(["serve", *arguments]) == 0
        return started[0]

    return settings


def test_a_flag_beats_its_variable_even_with_the_default_value(served, monkeypatch):
    for name, value in {"DIR": "models", "PORT": "9000", "WORKERS": "3"}.items():
        monkeypatch.setenv(f"TALLYCARD_{name}", value)
    settings = served()
    assert (settings.dir, settings.port, settings.workers) == (Path("models"), 9000, 3)
    settings = served("other", "--port", "8000")
    assert (settings.dir, settings.port, settings.workers) == (Path("other"), 8000, 3)


def test_keys_cannot_be_given_on_the_command_line(loans, refused):
    assert "--api-keys" in refused("serve", loans, "--api-keys", "long-enough")
