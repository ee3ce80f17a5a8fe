"""What a release stores: model versions and decision logs."""
