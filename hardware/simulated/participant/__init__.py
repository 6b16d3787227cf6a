"""The simulated participant, who responds to the frames that were really shown.

`person` passes each frame on. `retina` finds what changed, `attention` follows the instructions,
and `eyes` and `key_presses` behave. For the EEG, `cortex` evokes a response to each change, `head`
gives its topography, and `scalp` adds the responses to the `background` and samples the sum.
"""
