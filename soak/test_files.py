"""Many damaged copies of the formats that wlkf parses itself."""

import os

import mutations
import pytest

TRIALS = max(50, round(20_000 * float(os.environ.get("WLKF_SOAK", "1"))))


@pytest.mark.parametrize("name", mutations.FILES)
def test_a_damaged_file_is_read_or_refused(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert sum(mutations.mutate(name, TRIALS, seed=1)) == TRIALS
