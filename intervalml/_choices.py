"""The words that options take. They are here so that the command can list them without numpy."""

METHODS = ("profile", "wald", "wald-linear", "adjusted", "calibrated", "bootstrap", "exact")
SIDES = "two-sided", "lower", "upper"
STOPS = "failure", "time"
LEVELS = "population", "typical", "group"
SHOWN = "params", "time_ratios", "hazard_ratios", "odds_ratios"  # in a table of fits

# The keys of tables in higher layers. tests/test_imports.py keeps each equal to its table.
MARGINS = "latent", "observed", "truncated", "prob"
LINKS = "hazard", "odds", "normal"
DISTS = (
    "gaussian",
    "normal",
    "logistic",
    "laplace",
    "extreme",
    "gumbel",
    "t",
    "lognormal",
    "loglogistic",
    "loglaplace",
    "weibull",
    "frechet",
    "exponential",
    "rayleigh",
    "gamma",
    "gengamma",
    "spline",
    "semiparametric",
)

# Of families, as R's survreg, flexsurv and fitdistrplus, and Stata's streg, take them.
SHORT_NAMES = {
    **dict.fromkeys(["lnorm", "logn", "lognorm", "loggaussian", "loggauss"], "lognormal"),
    **dict.fromkeys(["llogis", "logl", "loglog", "loglogis"], "loglogistic"),
    **dict.fromkeys(["gauss", "gaus", "norm"], "gaussian"),
    **dict.fromkeys(["exp", "expo", "expon"], "exponential"),
    **dict.fromkeys(["wei", "weib"], "weibull"),
    **{"logis": "logistic", "ray": "rayleigh", "ext": "extreme", "ggamma": "gengamma"},
}
