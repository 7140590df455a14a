"""Trained agents as policies, and `python -m agents.train`, which makes them.

Running an agent needs only NumPy. Training one needs the ``agents`` extra.
"""
