"""Drawing. Nothing here loads Matplotlib until a frame is asked for."""
