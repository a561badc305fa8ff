"""Joins the controller, the data plane and the store. It opens no socket and starts no thread."""
