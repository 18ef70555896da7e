# Writes smooth.csv and smooth.json: survreg's penalised fits, and mgcv's. Run it in this folder.
library(survival)
library(mgcv)
set.seed(30)
n <- 240
d <- data.frame(x = round(runif(n), 3), z = round(rnorm(n), 2),
                g = sample(c("a", "b", "c"), n, TRUE), count = sample(1:3, n, TRUE),
                id = sample(60, n, TRUE))
d$w <- round(10 * d$z + rnorm(n, 0, 4), 1)
d$y <- round(0.7 * sin(6 * d$x) + 0.3 * d$z + rnorm(n, 0, 0.5), 3)
edges <- c(-Inf, seq(-1, 1, 0.5), Inf)
cell <- findInterval(d$y, edges, left.open = TRUE)
exact <- runif(n) < 0.4
d$a <- ifelse(exact, d$y, edges[cell])
d$b <- ifelse(exact, d$y, edges[cell + 1])
d$lower <- ifelse(is.finite(d$a), signif(exp(d$a), 6), NA)
d$upper <- ifelse(is.finite(d$b), signif(exp(d$b), 6), NA)
d$gappy <- ifelse(d$z > 1.2, NA, round(rnorm(n), 2))
write.csv(d, "smooth.csv", row.names = FALSE, na = "")
new <- data.frame(x = c(-0.2, 0.1, 0.5, 0.9, 1.3), z = c(0, 1, -1, 4, 0), w = 2, gappy = 0.5,
                  g = c("a", "b", "c", "a", "b"))

# survreg's robust errors are wrong for interval rows, so those cases censor on the right alone.
times <- "Surv(pmin(exp(y), 2), exp(y) < 2)"
by_survreg <- function(right, dist = "weibull", left = "Surv(lower, upper, type = 'interval2')",
                       ...) {
  formula <- paste(left, "~", right)
  options <- list(...)
  given <- lapply(options, function(x) if (is.character(x)) as.name(x) else x)
  control <- list(control = survreg.control(rel.tolerance = 1e-12, maxiter = 100,
                                            outer.max = 60))
  fit <- do.call(survreg, c(list(as.formula(formula), quote(d), dist = dist), given, control))
  list(formula = formula, dist = dist, options = options, coef = unname(coef(fit)),
       scale = unname(fit$scale), bse = unname(sqrt(diag(fit$var))), llf = fit$loglik[2],
       edf = fit$df[which(fit$pterms > 0)], new = unname(predict(fit, new, type = "lp")))
}

by_gam <- function(right) {
  d$bounds <- cbind(ifelse(d$a == -Inf, d$b, d$a), ifelse(d$a == -Inf, -Inf, d$b))
  fit <- gam(as.formula(paste("bounds ~", right)), cnorm, d, method = "REML")
  found <- predict(fit, new, se.fit = TRUE)
  list(right = right, edf = summary(fit)$edf, pvalue = summary(fit)$s.pv,
       new = as.vector(found$fit), se = as.vector(found$se.fit))
}

cases <- list(
  survreg = list(
    by_survreg("pspline(x, theta = 0.7) + z"),
    by_survreg("pspline(x, theta = 0.7) + z", "lognormal", weights = "count"),
    by_survreg("pspline(x, theta = 0.7) + z", "loglogistic", scale = 0.4),
    by_survreg("pspline(x, theta = 0.5) + z", "exponential"),
    by_survreg("pspline(x, theta = 0.7) + z", left = times, robust = TRUE),
    by_survreg("pspline(x, theta = 0.7) + z + cluster(id)", left = times),
    by_survreg("pspline(x, theta = 0.7) + strata(g)", "lognormal"),
    by_survreg("pspline(x, df = 3, theta = 0.7)"),
    by_survreg("pspline(x, df = 5, theta = 0.7, eps = 0.01)"),
    by_survreg("pspline(x, theta = 0.7, nterm = 6, degree = 2)"),
    by_survreg("pspline(x, theta = 0.7, Boundary.knots = c(0.2, 1.1))"),
    by_survreg("pspline(x, theta = 0.7) + gappy"),
    by_survreg("pspline(x, theta = 0.6) + pspline(z, theta = 0.9)", "lognormal"),
    by_survreg("pspline(x, theta = 0.7) + ridge(z, w, theta = 20)"),
    by_survreg("ridge(z, w, theta = 20) + x", weights = "count"),
    by_survreg("ridge(z, w, df = 1.5, eps = 1e-7) + x"),
    by_survreg("pspline(x, 3, eps = 1e-7) + z"),
    by_survreg("ridge(z, w, theta = 20, scale = FALSE)"),
    by_survreg("ridge(z, w, gappy, theta = 20, eps = 0.01)"),
    by_survreg("ridge(z, w, I(z + w), theta = 3)"),
    by_survreg("ridge(z, x > 0.5, theta = 10)")
  ),
  gam = list(
    by_gam("z + s(x, bs = 'ps')"),
    by_gam("s(x, k = 15, bs = 'ps') + s(z, bs = 'ps')"),
    by_gam("z + s(x, bs = 'ps') + s(gappy, k = 6, bs = 'ps')")
  ),
  new = new,
  versions = paste("survival", packageVersion("survival"), "and mgcv", packageVersion("mgcv"))
)
writeLines(jsonlite::toJSON(cases, digits = 10, auto_unbox = TRUE, dataframe = "columns"),
           "smooth.json")
