"""The semi-modular posterior. Only a fit imports TensorFlow; a fitted posterior is NumPy alone."""
