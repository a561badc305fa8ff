"""An emulated network and its controller, sealed in namespaces of their own.

`launch` and `client` run outside the seal. `inside` is the first process within it.
"""
