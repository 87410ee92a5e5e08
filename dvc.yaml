# A study's folder is kept in git. It is marked `persist`, or DVC would delete it before a run that may fail.
stages:
  tables:
    cmd: python -m amite_core.arithmetic.multinomial_tables tables
    deps:
      - amite_core/arithmetic
    outs:
      - tables

  expansions:
    cmd: python -m amite_core run study=expansions
    deps:
      - constraints.txt
      - conf/config.yaml
      - conf/study/expansions.yaml
      - notebooks/expansions.ipynb
      - amite_core/plotting.py
      - amite_core/arithmetic
      - amite_core/expansions
      - amite_core/studies
    outs:
      - results/expansions: &in_git {persist: true, cache: false}

  equivalence:
    cmd: AMITE_TABLES=tables python -m amite_core run study=equivalence
    deps:
      - constraints.txt
      - tables
      - conf/config.yaml
      - conf/protocol
      - conf/study/equivalence.yaml
      - notebooks/equivalence.ipynb
      - amite_core/plotting.py
      - amite_core/arithmetic
      - amite_core/expansions
      - amite_core/networks
      - amite_core/bounding
      - amite_core/polynomials
      - amite_core/equivalence
      - amite_core/studies
    outs:
      - results/equivalence: *in_git

  range_deep:
    cmd: python -m amite_core run study=range_deep
    deps:
      - constraints.txt
      - conf/config.yaml
      - conf/study/range_deep.yaml
      - notebooks/range_bounding.ipynb
      - amite_core/plotting.py
      - amite_core/arithmetic
      - amite_core/expansions
      - amite_core/networks
      - amite_core/bounding
      - amite_core/studies
    outs:
      - results/range_deep: *in_git

  range_wide:
    cmd: python -m amite_core run study=range_wide
    deps:
      - constraints.txt
      - conf/config.yaml
      - conf/study/range_wide.yaml
      - notebooks/range_bounding.ipynb
      - amite_core/plotting.py
      - amite_core/arithmetic
      - amite_core/expansions
      - amite_core/networks
      - amite_core/bounding
      - amite_core/studies
    outs:
      - results/range_wide: *in_git

metrics:
  - results/expansions/top
  - results/equivalence/top
  - results/range_deep/top
  - results/range_wide/top

plots:
  - results/expansions/comparison.png
  - results/equivalence/accuracy.png
  - results/range_deep/methods.png
  - results/range_wide/methods.png
