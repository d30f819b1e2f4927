# conda env create -f environment.yml: the same locked packages as the Makefile's .venv
name: odlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
