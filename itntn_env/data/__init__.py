"""The user's own sites, users and mobility traces: reading them, and placing them in the area."""
