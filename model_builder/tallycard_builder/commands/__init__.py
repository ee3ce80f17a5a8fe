"""The builder's commands. Each imports heavy libraries late, so that `--help` is quick."""
