"""How a chart is drawn.

A chart is a plain value, from `chart.py`. A page writes it as SVG, and a notebook gets it as a
matplotlib figure. Pages do without matplotlib, which would take most of the time of a small build.
"""
