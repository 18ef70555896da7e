# Times survreg as worker.py times the others.
suppressMessages(library(survival))
given <- commandArgs(TRUE)
names <- strsplit(given[3], ",")[[1]]
values <- readBin(given[2], "double", file.size(given[2]) / 8)
data <- setNames(as.data.frame(matrix(values, ncol = length(names))), names)
data$lower[data$lower == 0] <- NA
data$upper[data$upper == Inf] <- NA
if ("group" %in% names) data$group <- factor(data$group)
formula <- reformulate(names[-(1:2)], quote(Surv(lower, upper, type = "interval2")))
times <- c()
while (length(times) < 2 || sum(times) < as.numeric(given[6])) {
  start <- Sys.time()
  fit <- survreg(formula, data, dist = given[4])
  errors <- sqrt(diag(fit$var))
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf('{"seconds": %.9f, "answer": %.12g}\n', min(times), fit$loglik[2]))
