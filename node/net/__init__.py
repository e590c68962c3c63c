"""The sockets: one batched loop for clients and peers."""
