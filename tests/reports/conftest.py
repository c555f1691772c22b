import os

import pytest

from tests.support.browser import PROGRAMS, chromium


@pytest.fixture(scope="session")
def browser():
    if missing := [name for name, path in PROGRAMS.items() if not path]:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"{' and '.join(missing)} not found. On Debian: apt-get install chromium chromium-driver")
    with chromium() as driver:
        yield driver
