import intervalml as iml

curves = iml.survfit("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
curves.plot().axes[0].set(xlabel="Months", ylabel="Share free of retraction")
