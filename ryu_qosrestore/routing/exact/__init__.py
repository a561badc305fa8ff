"""The search for the cheapest pair of disjoint paths that meet a delay bound.

Start at `pair_search`, the branch and bound. It gets single paths from `path_finder`, which
runs the searches in `constrained_path` and `required_risks`; first pairs and lower bounds from
`suurballe` and `k_shortest`; and the risks to branch on from `conflict_set`.

A *risk* is anything that can fail: a link, a switch, or a shared-risk link group (SRLG). A *label*
is a partial path in a label-setting search, and has nothing to do with MPLS. The inner loops
write `arc >> 1` for `link_of(arc)` and `arc ^ 1` for `reverse_of(arc)`, to save the call.
"""
