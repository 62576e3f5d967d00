# `make docs` builds this. The site is read from disk, so it may ask nothing of a network.
site_name: fvot
site_description: Dynamic optimal transport on real domains
strict: true
hooks: [scripts/site/hooks.py]
theme:
  name: material
  font: false
  custom_dir: scripts/site/theme
  features: [content.code.copy, navigation.sections, search.highlight]
extra:
  generator: false
  polyfills: [iframe-worker.js]
extra_css: [site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /files/
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/site/docstrings.py]
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - index.md
      - install.md
      - Tutorial: tutorial.md
      - gallery.md
  - How to:
      - Pictures: how-to/pictures.md
      - Finite elements: how-to/finite-elements.md
      - Ocean data: how-to/ocean.md
      - A cortex: how-to/cortex.md
      - From POT or SciPy: how-to/pot.md
  - Guide:
      - plans.md
      - api.md
      - series.md
      - models.md
      - earth.md
      - inputs.md
  - Look up:
      - reference.md
      - cli.md
      - format.md
  - Background:
      - method.md
      - validation.md
      - performance.md
