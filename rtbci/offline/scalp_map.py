"""Draws where on the head the response to targets lies."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator

from rtbci.base.arrays import Floats
from rtbci.offline.ground_truth import ClassAverages
from rtbci.streams.eeg.scalp import scalp_positions

SPANS_S = (0.15, 0.25), (0.25, 0.35), (0.35, 0.45), (0.45, 0.6)
LEAST_ELECTRODES = 3
MOST_NAMED = 20
HEAD_RADIUS = 1.25  # room for the electrodes below the rim
REACH = 0.8  # the colour fades out this far from the nearest electrode, since nothing was measured there
_OUTLINE = "#5b6675"


def draw_scalp_map(averages: ClassAverages) -> Figure | None:
    """None if too few channels have names of the 10-20 system."""
    placed = {column: place for column, place in enumerate(scalp_positions(averages.labels)) if place}
    if len(placed) < LEAST_ELECTRODES:
        return None
    places, labels = np.array(list(placed.values())), [averages.labels[column] for column in placed]
    difference_uv = (averages.target - averages.nontarget)[:, list(placed)]
    maps_uv = [difference_uv[(start <= averages.times) & (averages.times < end)].mean(0) for start, end in SPANS_S]
    limit_uv = max(float(np.abs(maps_uv).max()), 1e-9)
    figure = Figure((10, 2.7), layout="constrained")
    panels = figure.subplots(1, len(SPANS_S))
    for axes, values_uv, (start_s, end_s) in zip(panels, maps_uv, SPANS_S, strict=True):
        image = _draw_head(axes, places, values_uv, limit_uv)
        axes.set_title(f"{start_s:g} to {end_s:g} s", fontsize=10)
    if len(labels) <= MOST_NAMED:
        for label, place in zip(labels, places.tolist(), strict=True):
            panels[0].annotate(label[:8], place, (0, 3), textcoords="offset points", ha="center", fontsize=7)
    figure.colorbar(image, ax=panels, label="µV", shrink=0.8)
    return figure


def _draw_head(axes: Axes, places: Floats, values_uv: Floats, limit_uv: float) -> AxesImage:
    steps = np.linspace(-HEAD_RADIUS, HEAD_RADIUS, 100)
    pixels = np.stack(np.meshgrid(steps, steps), axis=-1)
    distances = np.linalg.norm(pixels[:, :, None] - places, axis=-1)
    between = RBFInterpolator(places, values_uv, kernel="linear", smoothing=0.001)  # this kernel hardly overshoots
    image = axes.imshow(
        between(pixels.reshape(-1, 2)).reshape(pixels.shape[:2]),
        cmap="RdBu_r",
        vmin=-limit_uv,
        vmax=limit_uv,
        alpha=np.clip(3 * (1 - distances.min(-1) / REACH), 0, 1),
        origin="lower",
        extent=(-HEAD_RADIUS, HEAD_RADIUS, -HEAD_RADIUS, HEAD_RADIUS),
    )
    image.set_clip_path(axes.add_patch(Circle((0, 0), HEAD_RADIUS, fill=False, color=_OUTLINE)))
    axes.plot([-0.15, 0, 0.15], [HEAD_RADIUS, HEAD_RADIUS + 0.18, HEAD_RADIUS], color=_OUTLINE, linewidth=1)
    axes.plot(*places.T, ".", color="#1d2530", markersize=3)
    axes.set(xlim=(-1.35, 1.35), ylim=(-1.35, 1.5))
    axes.set_axis_off()
    return image
