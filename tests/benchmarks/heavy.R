# Times the peers on the jobs of heavy.py. The arguments are the job, a CSV file and the budget.
suppressMessages(library(survival))
given <- commandArgs(TRUE)
data <- read.csv(given[2], stringsAsFactors = TRUE)
if (given[1] == "slopes") {
  suppressMessages(library(lme4))
  data$failed <- data$lower == 0
  data$log_time <- log(ifelse(data$failed, data$upper, data$lower))
}
data$lower[data$lower == 0] <- NA
data$upper[data$upper == Inf] <- NA

weibull <- function(terms) {
  fit <- survreg(reformulate(terms, quote(Surv(lower, upper, type = "interval2"))), data)
  errors <- sqrt(diag(fit$var))
  fit$loglik[2]
}
run <- switch(given[1],
  levels = function() weibull(c("x", "site")),
  hundred = function() replicate(100, weibull("x"))[1],
  slopes = function() {
    fit <- glmer(failed ~ log_time + x + (1 + x | g), data, binomial("probit"))
    as.numeric(summary(fit)$logLik)
  }
)

times <- c()
while (sum(times) < as.numeric(given[3]) || (length(times) < 2 && sum(times) < 30)) {
  used <- system.time(answer <- run())
  times <- c(times, used[["user.self"]] + used[["sys.self"]])
}
cat(sprintf('{"seconds": %.9f, "answer": %.12g}\n', min(times), answer))
