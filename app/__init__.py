"""Sidelong: show stimuli, decode covert attention from EEG, and keep everything."""

import sys

from sidelong.old_paths import MovedModules

sys.meta_path.append(MovedModules())
