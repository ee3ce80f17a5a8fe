"""The edits that a page can send, each as a call on a `Draft` or as keys of its spec."""
