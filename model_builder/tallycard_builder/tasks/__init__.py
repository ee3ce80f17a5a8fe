"""What the commands do, as functions on frames or paths. The commands print what these give."""
