# What ./run installs with conda, mamba or micromamba. pip then adds liouv and its tools.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  # conda-forge also has builds with complex scalars, and with CUDA.
  - petsc=*=real*
  - slepc=*=real*
  - petsc4py
  - slepc4py
  - openmpi
  - mpi4py
  - scikit-sparse
  - pyamg
  - numpy
  - scipy
  - numba
  - h5py
  - pandas
  - matplotlib-base
  - psutil
