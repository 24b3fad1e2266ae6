import mutations
import pytest


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("name", mutations.FILES)
def test_a_damaged_file_is_read_or_refused(name):
    assert min(mutations.mutate(name, 200, seed=0)) > 0
