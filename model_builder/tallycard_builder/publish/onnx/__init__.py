"""`model.onnx`: a card as a standard graph."""
