# `make docs` builds the manual into build/site. Nothing is fetched, then or when it is viewed.
site_name: wlkf
site_description: Widely linear complex Kalman filters for Python and C
site_dir: build/site
use_directory_urls: false # so that the pages open straight from the disk
hooks: [tools/manual/hooks.py]
watch: [README.md, examples, include, src, tools/manual]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/

theme:
  name: material
  font: false
  icon:
    logo: material/ellipse-outline
  favicon: assets/icon.svg
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
    - toc.follow
    - toc.integrate
extra_css: [assets/site.css]
extra:
  generator: false
  polyfills: [assets/search-from-disk.js] # written by the hooks

markdown_extensions:
  - attr_list
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search:
      separator: '[\s\-_,:()\[\]"/=]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false # the sources are only read, so nothing has to be compiled
            extensions: [tools/manual/docstrings.py]
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Home:
      - Overview: index.md
      - install.md
  - Tutorials:
      - 1. Noncircular signals: tutorials/noncircular.md
      - 2. Filter a recording: tutorials/recording.md
      - 3. Cancel an interferer: tutorials/interferer.md
      - 4. Measure a grid fault: tutorials/grid.md
      - 5. Fill gaps in a current: tutorials/currents.md
      - 6. Put it on a chip: tutorials/microcontroller.md
  - Guides:
      - Basics:
          - command-line.md
          - files.md
          - models.md
          - filtering.md
          - smoothing.md
          - fitting.md
          - statistics.md
          - Migrating: coming-from.md
      - More filters:
          - nonlinear.md
          - adaptive.md
          - switching.md
          - irregular-sampling.md
          - bank.md
          - networks.md
          - markov.md
          - analysis.md
      - Applications:
          - radio.md
          - synchrophasors.md
          - applications.md
      - Deployment:
          - checkpoints.md
          - c-library.md
          - fixed-point.md
          - gnuradio.md
  - Explanation:
      - gains.md
      - comparison.md
      - numerics.md
      - benchmarks.md
      - papers.md
      - code.md
  - Reference:
      - Python:
          - Conventions: reference/index.md
          - reference/models.md
          - reference/filters.md
          - reference/nonlinear.md
          - reference/adaptive.md
          - reference/statistics.md
          - reference/fitting.md
          - reference/analysis.md
          - reference/files.md
          - reference/radio.md
          - reference/grid.md
          - reference/networks.md
          - reference/markov.md
          - reference/embedding.md
      - reference/c.md
      - reference/commands.md
      - limits.md
