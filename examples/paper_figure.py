"""Redraw the paper's three-variable example, as paper_figure.png: the uncertainty sets, and the path beside FAIR's.

x1 causes y, and y causes x2 and x3 by links that differ between the two environments.
"""

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from igr import igr_path, prediction_variation
from igr.baselines import FAIRLinear
from igr.theory import UncertaintySet, critical_gamma, population_moments, three_variable_example

moments = population_moments(three_variable_example())
weights = prediction_variation(moments, k=1).weights
gammas, fair_gammas = np.linspace(0, 5, 251), np.geomspace(0.1, 1000, 300)
path = igr_path(moments, weights, gammas, [0.0])[:, 0]
fair_path = np.array([FAIRLinear(gamma=gamma).fit_moments(moments).coef_ for gamma in fair_gammas])
critical = critical_gamma(moments, [1, 0, 0], k=1)
print(f"The weights are {weights.round(4).tolist()}, and IGR is the causal fit from γ = {critical:.4g}.")
print(f"At γ = {fair_gammas[-1]:g}, FAIR-linear is {fair_path[-1].round(4).tolist()}.")

figure = Figure(figsize=(12, 5.6), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(1.15, 1))
lines = (("β₁, the cause", "#009e73", "-"), ("β₂", "#e69f00", "--"), ("β₃", "#d55e00", ":"))
panels = (
    ("IGR (k = 1) moves continuously", gammas, path),
    ("FAIR-linear jumps between subsets", fair_gammas, fair_path),
)
for axis, (title, grid, coefs) in zip(right.subplots(2, sharey=True), panels, strict=True):
    for coef, (label, colour, dashes) in zip(coefs.T, lines, strict=True):
        axis.plot(grid, coef, color=colour, linestyle=dashes, linewidth=2, label=label)
    axis.set(title=title, xlabel="γ", ylabel="coefficient")
    axis.spines[["top", "right"]].set_visible(False)
right.axes[0].legend(frameon=False, loc="center right")
right.axes[1].set(xscale="log", xlabel="γ (log scale)")

# x1 has weight 0, so each set is flat: the image of a rectangle of values of E[x2·y] and E[x3·y].
space = left.add_subplot(projection="3d", computed_zorder=False)
sigma = moments.standardized().gram
for gamma, colour in ((3.6, "#0072b2"), (2.0, "#cc79a7"), (0.4, "#d55e00")):
    theta = UncertaintySet(moments, gamma, k=1)
    corners = [np.where([0, *upper], theta.upper, theta.lower) for upper in ((0, 0), (0, 1), (1, 1), (1, 0))]
    face = np.linalg.solve(sigma, np.transpose(corners)).T
    space.add_collection3d(Poly3DCollection([face], facecolor=colour, edgecolor=colour, alpha=0.22))
    space.plot(*theta.projection()[:, None], "o", color=colour, mec="white", ms=8, zorder=5, label=f"γ = {gamma:g}")
space.plot(*path.T, color="black", linewidth=1.5, zorder=4, label="IGR's path")
space.plot(*theta.center[:, None], "s", color="black", ms=5, zorder=4, label="least squares")
space.set(xlabel="β₁", ylabel="β₂", zlabel="β₃", title="The uncertainty sets, and IGR's estimate in each")
space.locator_params(nbins=4)
space.view_init(elev=20, azim=35)
space.set_box_aspect(None, zoom=0.92)
left.legend(loc="outside lower center", ncols=5, frameon=False, columnspacing=1, handletextpad=0.3)
figure.savefig("paper_figure.png", dpi=130)
