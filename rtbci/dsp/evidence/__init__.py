"""The evidence filter, which the `p300` and `rp` stages share: its noise model, template and fit. Private."""
