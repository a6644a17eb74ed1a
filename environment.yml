# mpifvd with Open MPI and parallel HDF5, and no compiler: micromamba create -f environment.yml
name: mpifvd
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - h5py=*=mpi_openmpi_*
  - matplotlib-base
  - mpi4py
  - numba
  - openmpi
  - pip
  - psutil
  - pydantic
  - pyfftw
  - scipy
  # This clone, with the rest of what setup.cfg asks for.
  - pip:
      - .
