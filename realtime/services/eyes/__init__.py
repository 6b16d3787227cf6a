"""The live warning that the eyes follow the target.

`signals` says where the eyes are, `bias_test` tests whether that depends on the target, and
`monitor` applies the test to a run's trials.
"""
