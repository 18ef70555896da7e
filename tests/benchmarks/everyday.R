# Times survreg on the jobs of everyday.py. The arguments are the job, a CSV file and the budget.
suppressMessages(library(survival))
given <- commandArgs(TRUE)
data <- read.csv(given[2], stringsAsFactors = TRUE)

small_fit <- function() survreg(Surv(time, status) ~ age + score + cell, data)
percentile <- function(well) {
  fit <- survreg(Surv(value, detected, type = "left") ~ 1, well, dist = "lognormal")
  found <- predict(fit, well[1, ], type = "uquantile", p = 0.95, se.fit = TRUE)
  exp(found$fit + c(0, -1, 1) * qnorm(0.975) * found$se.fit)
}
run <- switch(given[1],
  summary = function() summary(small_fit())$loglik[2],
  printed = function() {
    found <- summary(small_fit())
    capture.output(print(found))
    found$loglik[2]
  },
  wells = function() vapply(split(data, data$well), percentile, numeric(3))[1, ]
)

# R counts the processor's time in milliseconds, so a small fit is timed in a loop.
calls <- if (given[1] == "wells") 1 else 50
times <- c()
while (length(times) < 2 || sum(times) < as.numeric(given[3])) {
  used <- system.time(for (call in seq_len(calls)) answer <- run())
  times <- c(times, used[["user.self"]] + used[["sys.self"]])
}
answer <- paste(sprintf("%.12g", answer), collapse = ", ")
cat(sprintf('{"seconds": %.9f, "answer": [%s]}\n', min(times) / calls, answer))
