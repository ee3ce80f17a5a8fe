"""A card as a standard graph: `model.onnx`, and the standalone graph that takes raw fields."""
