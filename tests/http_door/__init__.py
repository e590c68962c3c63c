"""The HTTP door, through real nodes and sockets."""
