# Writes simulated.csv and survreg.json. Run from this folder: Rscript survreg.R
library(survival)
library(jsonlite)

set.seed(20)
n <- 120
sim <- data.frame(
  x = round(rnorm(n), 3), dose.mg = round(runif(n, 100, 900)), g = sample(c("a", "b", "c"), n, TRUE),
  arm = rep(1:2, n / 2), id = rep(1:30, each = 4), count = sample(1:4, n, TRUE)
)
y <- with(sim, exp(2 + 0.4 * x - 0.0006 * dose.mg + 0.3 * (g == "b") + 0.3 * arm * log(rexp(n))))
kind <- sample(c("exact", "left", "right", "interval"), n, TRUE, c(3, 1, 2, 4))
below <- signif(y * runif(n, 0.5, 0.95), 4)
above <- signif(y * runif(n, 1.05, 1.8), 4)
y <- signif(y, 4)
sim$lower <- ifelse(kind == "exact", y, ifelse(kind == "left", NA, below))
sim$upper <- ifelse(kind == "exact", y, ifelse(kind == "right", NA, above))
sim$time <- ifelse(kind == "right", below, y)
sim$status <- ifelse(kind == "right", 1, 2)
sim$x[c(7, 50)] <- NA
write.csv(sim, "simulated.csv", row.names = FALSE, na = "", quote = FALSE)

bundled <- function(name) read.csv(sprintf("../../intervalml/datasets/%s.csv", name))
tables <- list(simulated = sim, cosmesis = bundled("cosmesis"), leukemia = bundled("leukemia"))

case <- function(data, formula, dist, ..., text = FALSE, rows = FALSE) {
  options <- list(...)
  table <- tables[[data]]
  if (data == "cosmesis" && !is.null(survreg.distributions[[dist]]$trans)) {
    table$lower[table$lower == 0] <- NA # survreg refuses to take the log of a bound of 0
  }
  arguments <- lapply(options, function(x) if (is.character(x)) as.name(x) else x)
  control <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
  fit <- do.call("survreg", c(list(as.formula(formula), table, dist = dist, control = control), arguments))
  estimates <- summary(fit)$table
  found <- list(
    data = data, formula = formula, dist = dist, options = options, names = I(rownames(estimates)),
    params = I(estimates[, 1]), bse = I(estimates[, 2]), llnull = fit$loglik[1], llf = fit$loglik[2]
  )
  if (text) {
    lines <- capture.output(print(summary(fit)))
    found$summary <- lines[grep("Value Std. Err", lines):length(lines)]
  }
  if (rows) {
    quantiles <- predict(fit, table[1:3, ], type = "quantile", p = c(0.1, 0.9), se.fit = TRUE)
    found$quantiles <- c(t(quantiles$fit))
    found$quantile_se <- c(t(quantiles$se.fit))
    found$response <- predict(fit, table[1:3, ])
    found$anova <- I(anova(fit)$Deviance[-1])
    kinds <- c("response", "deviance", "working", "dfbeta", "dfbetas", "ldcase", "ldresp", "ldshape", "matrix")
    found$residuals <- sapply(kinds, function(x) head(unname(residuals(fit, x)), 10), simplify = FALSE)
  }
  found
}

tables$complete <- sim[!is.na(sim$x), ]
mixed <- 'Surv(lower, upper, type="interval2") ~ '
dists <- c("weibull", "lognormal", "loglogistic", "exponential", "rayleigh", "gaussian", "logistic", "extreme", "t")
cases <- c(
  lapply(dists, function(d) case("simulated", paste0(mixed, "x + dose.mg"), d, text = d != "t")),
  lapply(dists, function(d) case("cosmesis", paste0(mixed, "treatment"), d)),
  lapply(dists[c(1:4, 6)], function(d) case("complete", "Surv(time, status) ~ x + dose.mg", d, rows = TRUE)),
  list(
    case("complete", "Surv(time, status) ~ x + strata(arm) + dose.mg", "weibull", text = TRUE, rows = TRUE),
    case("leukemia", "Surv(weeks, relapsed) ~ 1", "lognormal", text = TRUE),
    case("simulated", paste0(mixed, "g * x + factor(arm) + log(dose.mg)"), "weibull"),
    case("simulated", paste0(mixed, "x + I(x^2) + strata(g)"), "lognormal", text = TRUE),
    case("simulated", paste0(mixed, "(x + dose.mg + arm)^2"), "loglogistic", text = TRUE),
    case("simulated", paste0(mixed, "x"), "weibull", weights = "count"),
    case("simulated", paste0(mixed, "x"), "lognormal", scale = 0.7, text = TRUE),
    case("simulated", "Surv(time, status) ~ x + offset(log(arm))", "weibull"),
    case("simulated", "Surv(time, status) ~ x + cluster(id)", "weibull", text = TRUE),
    case("simulated", "Surv(time, status) ~ x", "lognormal", robust = TRUE, text = TRUE),
    case("simulated", 'Surv(time, status == 2, type="left") ~ x', "gaussian", text = TRUE)
  )
)

# Tables of awkward sizes, as R prints them.
printed <- lapply(1:40, function(i) {
  se <- 10^runif(3, -3, 2) * 10^sample(c(-6, 0, 0, 0, 5), 1)
  z <- rnorm(3) * sample(c(1, 4, 300), 3, TRUE)
  table <- cbind(z * se, se, z, 2 * pnorm(-abs(z)))
  text <- capture.output(printCoefmat(table, digits = 3, signif.stars = FALSE, P.values = TRUE, has.Pvalue = TRUE))
  list(table = unname(table), text = gsub(" +", " ", sub("^\\S+ +", "", text[-1])))
})

lines <- function(x) paste(sapply(x, toJSON, auto_unbox = TRUE, digits = I(12)), collapse = ",\n")
writeLines(
  sprintf('{"survival": "%s",\n"cases": [\n%s\n],\n"printed": [\n%s\n]}', packageVersion("survival"), lines(cases), lines(printed)),
  "survreg.json"
)
