"""The physical world: one file for each kind of device, and the AC grid."""
