# The official cyipopt, from conda-forge. docs/install.md has the commands that go with this file.
name: paretoflow
channels:
  - conda-forge
dependencies:
  - python=3.11
  - cyipopt
  - pip
  # With these from here too, the environment needs only glibc 2.17.
  - matplotlib-base>=3.8.4
  - numba>=0.61.2
  - numpy>=2.2.6
  - pandas>=2.2.2
  - scipy>=1.15
