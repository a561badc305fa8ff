"""Demands: rates between pairs of nodes, from SNDlib, TopoHub and traffic matrices."""
