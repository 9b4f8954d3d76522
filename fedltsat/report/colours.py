"""The colours of every page and plot."""

# Okabe and Ito's, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER, INK, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#1c2430", "#8a94a3"
)  # fmt: skip
COLOURS = (BLUE, ORANGE, GREEN, PINK, AMBER, SKY, INK)
PALE = "#c5ccd6"
ACTIVITY_COLOURS = {"waiting": PALE, "to_space": BLUE, "charging": AMBER, "training": GREEN, "to_ground": ORANGE}
