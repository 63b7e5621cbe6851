"""Sizing: the bound beside other programs, and the search beside a fine grid."""
