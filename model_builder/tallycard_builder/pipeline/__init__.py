"""The stages of a build, in order, and the model that they give."""
