site_name: Tallycard
site_description: Build credit scorecards, and serve them.
site_dir: .run/site
# Links then work when the site is opened from disk.
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false # It would be fetched from another host.
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Data for the examples: examples.md
  - For the analyst:
      - data.md
      - explore.md
      - building.md
      - workbench.md
      - drafts.md
      - findings.md
      - reasons.md
      - expressions.md
      - crosses.md
      - segments.md
      - behaviour.md
      - rejects.md
      - python.md
      - migrating.md
  - For the validator:
      - validating.md
      - lights.md
      - methods.md
      - challenger.md
      - fairness.md
      - alternatives.md
      - monitoring.md
      - comparing.md
      - recalibrating.md
  - For the engineer:
      - scoring.md
      - http.md
      - improve.md
      - running.md
      - releasing.md
      - decisions.md
      - alerts.md
      - limits.md
      - sql.md
      - onnx.md
      - exchange.md
  - Reference:
      - spec.md
      - commands.md
      - api.md
      - routes.md
      - settings.md
      - metrics.md
      - artifacts.md
      - glossary.md
  - About the project:
      - upgrading.md
      - platforms.md
      - benchmarks.md
      - development.md
