import os

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("support")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

os.environ.update(
    OPENBLAS_NUM_THREADS="1",
    # Open MPI otherwise refuses more ranks than cores, and a container's root user.
    OMPI_MCA_rmaps_base_oversubscribe="1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
)


def pytest_addoption(parser):
    parser.addoption("--parallel-hdf5", action="store_true", help="require parallel h5py")


def pytest_ignore_collect(collection_path, config):
    """on_ranks/ is for `mpirun pytest --only-mpi`, which test_ranks.py starts with a timeout."""
    if collection_path.name == "test_two_mpis.py" and not config.getoption("--parallel-hdf5"):
        return True
    under_mpi = config.getoption("--only-mpi") or config.getoption("--with-mpi")
    return True if collection_path.name == "on_ranks" and not under_mpi else None


def pytest_itemcollected(item):
    """Send the tests that share a module's studies to one worker, which runs each study once."""
    fixtures = item._fixtureinfo.name2fixturedefs.values()
    if any(definitions[-1].scope == "module" for definitions in fixtures):
        item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture(autouse=True)
def _work_outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
