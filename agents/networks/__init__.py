"""The networks' arithmetic, written once for PyTorch in training and NumPy afterwards."""
