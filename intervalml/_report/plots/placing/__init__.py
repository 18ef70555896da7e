"""Where ticks and legends go. These modules need matplotlib, and load only when a plot is drawn."""
