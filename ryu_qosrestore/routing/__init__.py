"""Chooses a service path and a disjoint backup for one request, and books nothing.

`route.route` is the way in. It runs one of the `routers`, checks the answer (`decision`),
fits it to real schedulers (`real_links`), and gives a rejection its cause (`explanations`).
`exact` is the search that the routers share, and `costs` says what that search minimises.
"""
