"""The qosrestore command."""
