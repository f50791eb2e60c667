import contextlib
import gc
import io
import json
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from derive import cli

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the command does; a long run keeps millions of small objects


@pytest.fixture(scope="session", autouse=True)
def environment(tmp_path_factory):
    """No test reads or writes the user's kernel cache, and a fault of ours comes with its trace."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DERIVE_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("DERIVE_TRACEBACK", "1")
        yield


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run():
    """The `derive` command, in this process. A fault of ours fails the test."""

    def call(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = cli.run([str(argument) for argument in arguments])
        assert status != cli.FAULT, err.getvalue()
        return Outcome(status, out.getvalue(), err.getvalue())

    return call


@pytest.fixture
def write(tmp_path):
    """Writes a text to a file in the test's folder, and gives its path."""

    def save(text, name="model.toml"):
        path = tmp_path / name
        path.write_text(text, encoding="utf-8")
        return path

    return save
