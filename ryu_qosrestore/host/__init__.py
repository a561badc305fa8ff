"""What runs the engine for real: Ryu, eventlet, sockets, threads and worker processes."""
