"""An emulated network and its controller, isolated in Linux namespaces of their own.

`launch` and `client` run outside those namespaces. `inside` is the first process within them.
"""
