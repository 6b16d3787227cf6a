"""The cold start: decoding tagged stimuli without training, and learning from unlabelled trials.

After whitening (`background`), a tag's response has a *shape* and a *size*. The shape
says where on the scalp it lies, and at which harmonics (`frequencies`) or latencies (`codes`). Each
time step gives the likelihood of every size of every tag's response. `sizes` says which sizes to
expect of an attended and of an ignored tag, and `attention` turns both into the probability of each
target. `sharpness` calibrates it. `knowledge` joins these parts, and `start` follows the stream of
trials.

A finished trial counts towards each tag's shape by the probability that this tag was its target:
online expectation-maximisation. A label only makes that probability nearly 1. Sizes are learnt from
likelihoods under the shapes of *earlier* trials. So a shape that was fitted to noise is found to
have no size, and the estimates stay at chance.

Arrays have the axes T time steps, K tags, S sizes, R ratios, H harmonics and C channels.
"""
