"""The workbench: a view of `Draft` in the browser. `app.py` puts it together."""
