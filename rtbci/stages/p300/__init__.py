"""The P300 detector, and the selections made from its evidence. Private.

One flash, from its marker to a letter. The folders streams/, dsp/ and kernels/ are those of rtbci/.

The marker (streams/markers/): `MarkerInput` gives the flash a number, and a `TrialTracker` finds its trial.

Detection: the evidence that one flash drew a P300 (detection/detector.py). Steps 1 to 4 run on every sample n.

1. Band-pass the EEG, and resample it to 42 Hz: x[n], a vector of channels in µV (dsp/resampler.py).
   If the gain has changed since calibration, divide by the factor (detection/size.py).
2. Limit artefacts, and whiten across channels: z[n] = W limit(x[n] / scales) (dsp/evidence/filter.py).
3. Whiten in time, with a vector autoregressive model: e[n] = Σₖ Aₖ z[n − k] (dsp/evidence/noise_model.py).
4. Match the window e of these innovations with the template s (dsp/evidence/template.py, kernels/evidence.py):
       index[n] = s·Pe − ½ s·Ps + 0.4 log(power of e in the template's two main spatial patterns)
   P is the noise precision, tracked without labels. The first two terms are the Gaussian log likelihood ratio.
5. At the end n of the flash's window, sum out the response's latency δ ~ Normal(0, (12 ms)²) (kernels/history.py):
       u = log Σ p(δ) exp(index[n + δ])
   If the responses have come to be earlier or later, the window moves with them (detection/delay.py).
6. Calibrate by Platt scaling (dsp/scores.py), and discount artefacts. The gain g is the share of the window that the
   limits of step 2 let through. The `p300` event carries the flash's number and its score, a log Bayes factor:
       y = g² (slope u + offset)

Selection: from a trial's scores to one choice (selection/stage.py). A hypothesis h is a choice, or that none is wanted.

7. Under h, flash i draws a response of amplitude r[i, h] (dsp/flash_response.py): min(1, Δt / recovery) if it shows
   h, Δt after the last flash that did; a share if it shows a neighbour of h; else 0. It is scaled by the chance that
   the person has found h by then. Recovery, share and search time are their own (selection/habits.py).
8. Windows overlap, so a score is regressed on the flashes j around it, at lags Δ (selection/overlap.py):
       y[i] = b₀ + b₁ r[i, h] + Σⱼ c(Δ) r[j, h] + Σⱼ d(Δ) (y[j] − ȳ) + σ ε[i, h]
   The second sum is over earlier flashes only.
9. After N flashes, with the trial's baseline and noise level integrated out (selection/accumulator.py):
       Q[h] = Σ ε² − τ² (Σ ε)² / (1 + N τ²)
       log P(h) = log prior(h) − (N₀ + N) / 2 · log(N₀ + Q[h]) / T + constant
   τ = 0.5, N₀ = 20, and T > 1 tempers the evidence, the more so as groups are flashed again.
10. Dynamic stopping: the `selection` event goes out once a choice's P(h) reaches `confidence`, or the trial ends.

Adaptation: learning in use (adaptation/learner.py).

11. Each finished trial is decoded again (adaptation/trial_decoder.py). A choice that is probable enough becomes its
    pseudo-label (adaptation/pseudo_labels.py), unless the trial holds artefacts (adaptation/artefacts.py).
12. Steps 2 to 8 are fitted again (detection/fitting.py, selection/learner.py) when adaptation/schedule.py says so.
13. The refit takes effect only if it does as well as the model in use, and keeps what the labels taught
    (adaptation/proved.py). On signs that the model has gone bad, the stage goes back to the one that labels proved.
"""

__all__: list[str] = []
