"""From raw EEG to the signal that every model reads.

1. `buffer` counts and times the samples by the amplifier's clock, so bursts, jitter and stray time
   stamps do not move them. Lost samples are kept as NaN.
2. `attempt` finds each attempt's onset, and follows the frames that were really shown.
3. `grid` resamples the EEG to 256 Hz of that stimulus time, and takes its slopes.
4. `channels` picks the decoder's channels and references them.

`noise` estimates the background EEG. `whitening` and `bandpass` are filters that the models apply
to the slopes. `meter` measures the amplitude and coherence that are shown beside the estimates.
"""
