# Each stage lists the files that it opens; tests/test_studies.py checks the lists against a real run.
# Results are marked `persist`, or DVC would delete them before a run that may fail.
stages:
  tables:
    cmd: python -m amite_core.arithmetic.multinomial_tables tables
    deps:
      - amite_core/__init__.py
      - amite_core/checks.py
      - amite_core/errors.py
      - amite_core/files.py
      - amite_core/monomials.py
      - amite_core/multinomial_tables.py
    outs:
      - tables

  expansions:
    cmd: python -m amite_core run study=expansions
    deps:
      - constraints.txt
      - conf/config.yaml
      - conf/study/expansions.yaml
      - notebooks/expansions.ipynb
      - amite_core/__init__.py
      - amite_core/__main__.py
      - amite_core/activations.py
      - amite_core/backend.py
      - amite_core/chebyshev.py
      - amite_core/checks.py
      - amite_core/errors.py
      - amite_core/files.py
      - amite_core/formulas.py
      - amite_core/plotting.py
      - amite_core/text.py
      - amite_core/cli/__init__.py
      - amite_core/cli/run.py
      - amite_core/expansions/__init__.py
      - amite_core/expansions/alternatives.py
      - amite_core/expansions/api.py
      - amite_core/expansions/closed_forms.py
      - amite_core/expansions/coefficients.py
      - amite_core/expansions/error_formulas.py
      - amite_core/expansions/expansion.py
      - amite_core/expansions/export.py
      - amite_core/expansions/figures.py
      - amite_core/expansions/proof.py
      - amite_core/expansions/taylor_series.py
      - amite_core/expansions/transform.py
      - amite_core/studies/__init__.py
      - amite_core/studies/expansion_figures.py
      - amite_core/studies/report.py
      - amite_core/studies/runner
    outs:
      - results/expansions/expansions.ipynb: &in_cache {persist: true}
      - results/expansions/comparison.pdf: &in_git {persist: true, cache: false}
      - results/expansions/config.yaml: *in_git
      - results/expansions/provenance.json: *in_git
      - results/expansions/relu.pdf: *in_git
      - results/expansions/runs.csv: *in_git
      - results/expansions/tanh.pdf: *in_git
    metrics:
      - results/expansions/metrics.json: *in_git
    plots:
      - results/expansions/comparison.png: *in_git
      - results/expansions/relu.png: *in_git
      - results/expansions/tanh.png: *in_git

  equivalence:
    cmd: AMITE_TABLES=tables python -m amite_core run study=equivalence
    deps:
      - constraints.txt
      - tables
      - conf/config.yaml
      - conf/protocol/authors.yaml
      - conf/study/equivalence.yaml
      - notebooks/equivalence.ipynb
      - amite_core/__init__.py
      - amite_core/__main__.py
      - amite_core/activations.py
      - amite_core/backend.py
      - amite_core/chebyshev.py
      - amite_core/checks.py
      - amite_core/errors.py
      - amite_core/files.py
      - amite_core/formulas.py
      - amite_core/intervals.py
      - amite_core/monomials.py
      - amite_core/multinomial_tables.py
      - amite_core/network.py
      - amite_core/network_polynomial.py
      - amite_core/plotting.py
      - amite_core/text.py
      - amite_core/bounding/__init__.py
      - amite_core/bounding/affine.py
      - amite_core/bounding/api.py
      - amite_core/bounding/balls.py
      - amite_core/bounding/basis.py
      - amite_core/bounding/bounder.py
      - amite_core/bounding/cells.py
      - amite_core/bounding/chain.py
      - amite_core/bounding/enclosures.py
      - amite_core/bounding/fit_choice.py
      - amite_core/bounding/folding.py
      - amite_core/bounding/goals.py
      - amite_core/bounding/pairing.py
      - amite_core/bounding/result.py
      - amite_core/bounding/sampled_fit.py
      - amite_core/bounding/saturation.py
      - amite_core/bounding/search.py
      - amite_core/bounding/smooth.py
      - amite_core/bounding/solve.py
      - amite_core/bounding/tabulated.py
      - amite_core/bounding/taylor_model.py
      - amite_core/bounding/threads.py
      - amite_core/bounding/twin.py
      - amite_core/bounding/two_slopes.py
      - amite_core/bounding/witnesses.py
      - amite_core/cli/__init__.py
      - amite_core/cli/run.py
      - amite_core/equivalence
      - amite_core/expansions/__init__.py
      - amite_core/expansions/api.py
      - amite_core/expansions/closed_forms.py
      - amite_core/expansions/coefficients.py
      - amite_core/expansions/error_formulas.py
      - amite_core/expansions/expansion.py
      - amite_core/expansions/export.py
      - amite_core/expansions/proof.py
      - amite_core/expansions/transform.py
      - amite_core/studies/__init__.py
      - amite_core/studies/equivalence.py
      - amite_core/studies/equivalence_black_box.py
      - amite_core/studies/equivalence_figures.py
      - amite_core/studies/report.py
      - amite_core/studies/runner
    outs:
      - results/equivalence/equivalence.ipynb: *in_cache
      - results/equivalence/accuracy.pdf: *in_git
      - results/equivalence/black_box.pdf: *in_git
      - results/equivalence/config.yaml: *in_git
      - results/equivalence/procedure.pdf: *in_git
      - results/equivalence/provenance.json: *in_git
      - results/equivalence/runs.csv: *in_git
      - results/equivalence/runtime_hidden.pdf: *in_git
      - results/equivalence/runtime_inputs.pdf: *in_git
    metrics:
      - results/equivalence/metrics.json: *in_git
    plots:
      - results/equivalence/accuracy.png: *in_git
      - results/equivalence/black_box.png: *in_git
      - results/equivalence/procedure.png: *in_git
      - results/equivalence/runtime_hidden.png: *in_git
      - results/equivalence/runtime_inputs.png: *in_git

  range_deep:
    cmd: python -m amite_core run study=range_deep
    deps:
      - constraints.txt
      - conf/config.yaml
      - conf/study/range_deep.yaml
      - notebooks/range_bounding.ipynb
      - amite_core/__init__.py
      - amite_core/__main__.py
      - amite_core/activations.py
      - amite_core/backend.py
      - amite_core/chebyshev.py
      - amite_core/checks.py
      - amite_core/errors.py
      - amite_core/files.py
      - amite_core/formulas.py
      - amite_core/intervals.py
      - amite_core/monomials.py
      - amite_core/network.py
      - amite_core/plotting.py
      - amite_core/text.py
      - amite_core/bounding
      - amite_core/cli/__init__.py
      - amite_core/cli/run.py
      - amite_core/expansions/__init__.py
      - amite_core/expansions/api.py
      - amite_core/expansions/closed_forms.py
      - amite_core/expansions/coefficients.py
      - amite_core/expansions/error_formulas.py
      - amite_core/expansions/expansion.py
      - amite_core/expansions/export.py
      - amite_core/expansions/proof.py
      - amite_core/expansions/taylor_series.py
      - amite_core/expansions/transform.py
      - amite_core/studies/__init__.py
      - amite_core/studies/populations.py
      - amite_core/studies/range_bounding.py
      - amite_core/studies/range_figures.py
      - amite_core/studies/report.py
      - amite_core/studies/runner
    outs:
      - results/range_deep/range_bounding.ipynb: *in_cache
      - results/range_deep/amite.pdf: *in_git
      - results/range_deep/config.yaml: *in_git
      - results/range_deep/methods.pdf: *in_git
      - results/range_deep/provenance.json: *in_git
      - results/range_deep/runs.csv: *in_git
      - results/range_deep/taylor.pdf: *in_git
    metrics:
      - results/range_deep/metrics.json: *in_git
    plots:
      - results/range_deep/amite.png: *in_git
      - results/range_deep/methods.png: *in_git
      - results/range_deep/taylor.png: *in_git

  range_wide:
    cmd: python -m amite_core run study=range_wide
    deps:
      - constraints.txt
      - conf/config.yaml
      - conf/study/range_wide.yaml
      - notebooks/range_bounding.ipynb
      - amite_core/__init__.py
      - amite_core/__main__.py
      - amite_core/activations.py
      - amite_core/backend.py
      - amite_core/chebyshev.py
      - amite_core/checks.py
      - amite_core/errors.py
      - amite_core/files.py
      - amite_core/formulas.py
      - amite_core/intervals.py
      - amite_core/monomials.py
      - amite_core/network.py
      - amite_core/plotting.py
      - amite_core/text.py
      - amite_core/bounding
      - amite_core/cli/__init__.py
      - amite_core/cli/run.py
      - amite_core/expansions/__init__.py
      - amite_core/expansions/api.py
      - amite_core/expansions/closed_forms.py
      - amite_core/expansions/coefficients.py
      - amite_core/expansions/error_formulas.py
      - amite_core/expansions/expansion.py
      - amite_core/expansions/export.py
      - amite_core/expansions/proof.py
      - amite_core/expansions/taylor_series.py
      - amite_core/expansions/transform.py
      - amite_core/studies/__init__.py
      - amite_core/studies/populations.py
      - amite_core/studies/range_bounding.py
      - amite_core/studies/range_figures.py
      - amite_core/studies/report.py
      - amite_core/studies/runner
    outs:
      - results/range_wide/range_bounding.ipynb: *in_cache
      - results/range_wide/amite.pdf: *in_git
      - results/range_wide/config.yaml: *in_git
      - results/range_wide/methods.pdf: *in_git
      - results/range_wide/provenance.json: *in_git
      - results/range_wide/runs.csv: *in_git
    metrics:
      - results/range_wide/metrics.json: *in_git
    plots:
      - results/range_wide/amite.png: *in_git
      - results/range_wide/methods.png: *in_git
