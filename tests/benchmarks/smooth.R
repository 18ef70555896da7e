# Times mgcv's gam or survreg's pspline on the rows of a file, from the formula to the errors.
suppressMessages({
  library(mgcv)
  library(survival)
})
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2])
data$bounds <- cbind(data$lower, data$upper)
term <- arguments[3]
run <- switch(
  arguments[1],
  gam = function() {
    gam(as.formula(paste("bounds ~", gsub(")", ", bs = 'ps', k = 10)", term, fixed = TRUE))),
        family = cnorm, data = data, method = "REML")
  },
  survreg = function() {
    survreg(as.formula(paste("Surv(lower, upper, type = 'interval2') ~", term)), data,
            dist = "gaussian")
  }
)
times <- c()
for (at in 1:5) {
  used <- system.time(errors <- sqrt(diag(vcov(fit <- run()))))
  times <- c(times, used[["user.self"]] + used[["sys.self"]])
}
cat(sprintf('{"seconds": %.9f, "answer": [%s]}\n', min(times),
            paste(fit$linear.predictors[1:20], collapse = ", ")))
