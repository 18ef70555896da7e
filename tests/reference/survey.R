# Writes survey.csv and survey.json. Run from this folder: Rscript survey.R
library(survey)
library(jsonlite)

set.seed(27)
units <- c(north = 2, east = 3, south = 2, west = 5, isles = 4)
stratum <- rep(rep(names(units), units), each = 6)
n <- length(stratum)
# As in many public surveys, the clusters are numbered afresh in each stratum.
rows <- data.frame(stratum, psu = rep(sequence(units), each = 6), w = round(runif(n, 20, 200)))
rows$x <- round(rnorm(n), 2)
rows$count <- sample(1:3, n, TRUE)
effect <- rep(rnorm(n / 6, 0, 0.3), each = 6) + 0.2 * match(stratum, names(units))
life <- exp(1 + 0.5 * rows$x + effect + 0.6 * log(rexp(n)))
rows$time <- signif(pmin(life, 9), 3)
rows$failed <- as.integer(life < 9)
# A domain, a covariate and some weights each lack whole clusters.
rows$adult <- as.integer(runif(n) < 0.8 & !(stratum == "north" & rows$psu == 2) & stratum != "isles")
rows$z <- ifelse(stratum == "west" & rows$psu == 3, NA, round(runif(n), 2))
write.csv(rows, "survey.csv", row.names = FALSE, na = "", quote = FALSE)

case <- function(right, ids = ~psu, weights = ~w, strata = ~stratum, data = rows, domain = FALSE) {
  design <- svydesign(ids, strata = strata, weights = weights, data = data, nest = TRUE)
  if (domain) design <- subset(design, adult == 1)
  control <- survreg.control(rel.tolerance = 1e-13)
  fit <- eval(bquote(svysurvreg(.(reformulate(right, "Surv(time, failed)")), design, control = .(control))))
  list(params = c(coef(fit), log(fit$scale)), cov = unname(fit$var))
}
repeated <- rows[rep(seq_len(n), rows$count), ]
found <- list(
  clusters = case("x"),
  rows = case("x", ~1),
  unweighted = case("x", weights = rep(1, n)),
  one_stratum = case("x", ~ interaction(stratum, psu), strata = NULL),
  domain = case("x", domain = TRUE),
  domain_of_rows = case("x", ~1, domain = TRUE),
  missing = case(c("x", "z")),
  counts = case("x", data = repeated),
  counts_of_rows = case("x", ~1, data = repeated)
)
write_json(found, "survey.json", digits = 12)
