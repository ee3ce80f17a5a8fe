"""What needs an analyst's attention, in plain words.

To add a finding, yield `Finding(code=..., text=..., columns=..., setting=...)` from the module for
its subject, and give its code a row in `docs/findings.md`. `of_build.py` gathers them, puts the
critical ones first and applies the spec's acknowledgements.
"""
