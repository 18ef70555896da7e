# Writes spellings.json: what R makes of each term on simulated.csv. Run it in this folder.
library(splines)
d <- read.csv("simulated.csv")
d$flag <- d$arm == 1
d$flag[c(4, 9)] <- NA
d$start <- as.character(as.Date("2020-01-01") + d$id * 7)
d$end <- as.character(as.Date(d$start) + ceiling(d$time * 10))
new <- data.frame(x = c(-6, 0.1, 7), id = c(-5, 3, 70))
rowwise <- c(
  "x > 0 & arm == 1", "x > 0 | arm == 1 & id < 9", "!x > 0", "!flag | x > 1", "flag & x > 0",
  "!(g %in% c('a', 'c'))", "!g %in% 'b'", "id %in% 2:5", "x %in% NA", "arm %in% c('1')", "-id %% 3",
  "2 * id %/% 4", "id %% 4 ^ 1 + 1", "-2^arm", "1 + !flag", "flag + flag", "-flag", "flag * x", "x^0 + x",
  "flag == T", "xor(flag, x > 0)", "is.na(x) | x > 1", "ifelse(is.na(x), -1, x)", "ifelse(flag, x, NA)",
  "ifelse(x > 0, log(x), 0)", "ifelse(g == 'a', 'one', 'two') == 'one'", "pmin(x, 0, arm)",
  "pmax(x, 0, na.rm = TRUE)", "as.integer(x * 3)", "as.numeric(factor(g))", "round(x * 10)", "signif(time, 2)",
  "as.numeric(relevel(factor(g), 'c'))", "as.numeric(factor(g, levels = c('c', 'a', 'b')))",
  "as.numeric(cut(id, 4))", "cut(x, c(-1, 0, 1), labels = FALSE)", "as.numeric(interaction(g, arm))",
  "as.numeric(cut(id, quantile(id, c(0, 0.5, 1)), include.lowest = TRUE))", "floor(x) + ceiling(x)",
  "as.numeric(cut(id, seq(0, 40, by = 10), right = FALSE))", "abs(x) * sign(x) + trunc(x)",
  "log(time, base = 2) + log1p(id) + sqrt(id)", "plogis(x) + atan(x) + cos(pi * x)", "id > median(id)",
  "(id - mean(id)) / sd(id)", "id / max(id, 100) + min(id)", "id - mean(id[arm == 1])", "id / IQR(id)",
  "as.numeric(as.Date(end) - as.Date(start))", "as.numeric(as.Date(start))", "as.Date(start) > '2020-03-01'",
  "as.numeric(difftime(as.Date(end), as.Date(start), units = 'weeks'))", "nchar(paste0(g, id))",
  "grepl('A', toupper(g))", "as.numeric(substr(start, 6, 7))", "as.logical(id %% 2)", "id > 3L",
  "as.numeric(relevel(factor(count + 1), 2))", "grepl('[[:digit:]]5$', start)",
  "scale(id, center = 10, scale = 2)", "scale(id, scale = TRUE)"
)
bases <- c(
  "poly(id, 4)", "poly(id, 2, raw = TRUE)", "ns(x)", "ns(x, 4)", "ns(x, knots = c(-1, 0.5))",
  "ns(id, df = 3, intercept = TRUE)", "ns(x, 3, Boundary.knots = c(-1, 1))", "bs(x)", "bs(x, df = 6)",
  "bs(id, degree = 1, knots = 12)", "bs(x, 5, intercept = TRUE)", "bs(x, df = 4, Boundary.knots = c(-1, 1))"
)
value <- function(term) suppressWarnings(eval(parse(text = term), d))
as_rows <- function(m) unname(matrix(as.numeric(m), NROW(m)))
found <- list(
  rowwise = sapply(rowwise, function(term) as.numeric(value(term))[1:40], simplify = FALSE),
  bases = sapply(bases, function(term) {
    basis <- value(term)
    at <- new[[if (grepl("id", term)) "id" else "x"]]
    list(fitted = as_rows(basis[1:5, , drop = FALSE]), new = as_rows(suppressWarnings(predict(basis, at))))
  }, simplify = FALSE)
)
writeLines(jsonlite::toJSON(found, digits = 12, na = "null"), "spellings.json")
