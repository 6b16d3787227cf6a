"""The study window's widgets. They read the state, and decide nothing."""
