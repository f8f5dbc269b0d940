"""Device models, their initialisation, and the linearisation of a grid."""
