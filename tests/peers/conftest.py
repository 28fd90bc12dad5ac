"""Tests with real clients and peers. `tests/peers/run` starts them in a network namespace."""

import socket
from collections.abc import Iterator
from pathlib import Path

import pytest
from lab import Lab


def pytest_sessionstart() -> None:
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.exit("these tests need a network of their own: start them with tests/peers/run", 2)


@pytest.fixture
def lab(tmp_path: Path) -> Iterator[Lab]:
    with Lab(tmp_path) as running:
        yield running
