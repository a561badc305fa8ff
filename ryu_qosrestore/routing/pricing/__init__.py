"""The prices of the `balanced` cost policy, from the network's shape and its load."""
