site_name: kamtorch
theme:
  name: material
  font: false # the site needs no network
  features: [content.code.copy, navigation.sections]
strict: true
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
hooks: [.ci/site_pages.py]
markdown_extensions: [pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_source: false, show_root_heading: true, merge_init_into_class: true}
nav:
  - index.md
  - installing.md
  - upgrading.md
  - For engineers: [restoring.md, tools.md, reviewing.md, profiles.md, microphones.md, files.md, labels.md, keywords.md, separating.md]
  - For researchers: [python.md, your-own-model.md, kernels.md, training.md, sweeps.md, open-benchmark.md, cuda.md, gpu-kernels.md]
  - Methods: [default-method.md, evidence.md, shift-invariant.md]
  - The papers:
      - results/README.md
      - results/interference-reduction.md
      - results/shift-invariant.md
      - results/kernel-additive-models.md
      - results/post-smoothing.md
  - Look up: [reference.md, glossary.md, benchmarks.md, architecture.md, CONTRIBUTING.md]
