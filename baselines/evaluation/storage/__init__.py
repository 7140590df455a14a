"""The folder of a run: its journal, its record of each TTI, and whether it can be resumed."""
