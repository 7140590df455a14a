"""Tables and figures. They are handed `Results`, and import nothing that runs an experiment."""
