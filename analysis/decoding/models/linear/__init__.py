"""The linear response to each stimulus's level: phases, codes and brief untagged stimuli."""
