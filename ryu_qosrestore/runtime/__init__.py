"""The running controller: its loop, its settings and its worker process."""
