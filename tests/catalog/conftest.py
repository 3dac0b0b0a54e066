from pathlib import Path

import pytest

from etas_jax._catalog import read_catalog


@pytest.fixture
def read(tmp_path):
    """Read texts or bytes as files whose names tell nothing."""

    def read(*contents, **options):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_catalog(paths, **options)

    return read


@pytest.fixture(scope="session")
def files():
    """Small files of invented events in the layouts of agencies and programs."""
    return Path(__file__).parent / "files"
