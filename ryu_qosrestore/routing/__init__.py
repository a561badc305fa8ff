"""Chooses a service path and a disjoint backup for one request, and books nothing.

`route.route` is the way in. It turns the request into `searches`, runs one of the `routers` on
each, checks the answer (`decision`), fits it to real schedulers (`real_links`), and gives a
rejection its cause (`explanations`).
`exact` is the search that the routers share, and `costs` says what that search minimises.
"""
