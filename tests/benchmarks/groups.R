# Times glmer on current-status rows, which are a probit regression on the log of the time.
suppressMessages(library(lme4))
data <- read.csv(commandArgs(TRUE)[2])
data$failed <- data$lower == 0
data$log_time <- log(ifelse(data$failed, data$upper, data$lower))
times <- c()
for (run in 1:2) {
  used <- system.time({
    fit <- glmer(failed ~ log_time + x + (1 | g), data, binomial("probit"), nAGQ = 25)
    errors <- sqrt(diag(vcov(fit)))
  })
  times <- c(times, used[["user.self"]] + used[["sys.self"]])
}
cat(sprintf('{"seconds": %.9f, "answer": %.12g}\n', min(times), as.numeric(logLik(fit))))
