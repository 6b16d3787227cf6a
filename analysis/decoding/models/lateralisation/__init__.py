"""The attended side from alpha and the slow wave of a shift."""
