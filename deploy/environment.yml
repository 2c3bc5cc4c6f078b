# The official cyipopt, from conda-forge. docs/install.md has the commands that go with this file.
name: paretoflow
channels:
  - conda-forge
dependencies:
  - python=3.11
  - cyipopt
  - pip
