# The native part of fvot's stack, from conda-forge. `make setup` builds on it. To use it alone:
#
#   conda env create --file environment.yml && conda activate fvot && pip install .
name: fvot
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - petsc=*=real*
  - petsc4py
  - libblas=*=*openblas # Conda may pick BLIS, whose generic code is several times slower in MUMPS.
  - mpi4py
  - mpich
  - fenics-dolfinx>=0.9 # Only for exchanging meshes and functions with DOLFINx.
