# Writes spellings.json: a table of calls, with what R makes of each. Run it in this folder.
#
# calls()    We give R's answer. Where that is an error or all NA, we refuse.
# refused()  R has an answer, and we refuse with a message that has these words.
# differs()  We knowingly give what R gives for another call. docs/reference/formulas.rst says why.
library(splines)
Sys.setenv(TZ = "UTC")
invisible(Sys.setlocale("LC_ALL", "C.UTF-8"))
invisible(Sys.setlocale("LC_COLLATE", "C"))  # patsy sorts text by its code points

grades <- c("low", "mid", "high")
d <- data.frame(
  x = c(0.15, -1.35, 2.5, NA, 0.62, -0.3, 7.25, 0.91, 1, -2.75, 0.45, 3.3, NA, 12.5, 0.05, 4.8),
  z = c(1.5, 1000, 2, 0.25, 8, 3.5, 10, 0.7, 100, 6.1, 4, 2.2, 9, 5.5, 0.1, 12),
  k = c(3L, 1L, 4L, 2L, 2L, 1L, 3L, 4L, 1L, 2L, 4L, 3L, 1L, 2L, 3L, 4L),
  id = 1:16,
  arm = c(0L, 1L, 1L, 0L, 1L, 0L, 0L, 1L, 1L, 1L, 0L, 1L, 0L, 0L, 0L, 1L),
  flag = c(T, F, NA, T, F, F, T, T, F, T, NA, F, T, F, T, F),
  g = grades[c(2, 1, 3, 1, NA, 2, 3, 3, 1, 2, 1, 3, 2, 1, 3, 2)],
  words = c(" left", "right ", "a.b", "Ab 12", "caf\u00e9", "\u00c9t\u00e9", NA, "left out",
    "cleft",
            "A+B", "x_1", "12", "tell", "ab", "a b", "F00"),
  digits = as.character(c(9, 10, 2, 33, 9, NA, 10, 2, 5, 5, 33, 9, 2, 10, 5, 9))
)
d$f <- factor(d$g, c("mid", "none", "low", "high"))  # with a level that is unused
d$o <- factor(rev(d$g), c("low", "fair", "mid", "high"), ordered = TRUE)
d$dose <- factor(c(40, 5, 20, 10)[d$k], c(5, 10, 15, 20, 40))
d$day <- as.Date("2020-01-01") + 7 * d$id
d$later <- d$day + c(3, 14, 7, 21, 10, NA, 1, 28, 7, 5, 35, 2, 14, 9, 70, 4)
d$time <- as.POSIXct(format(d$day)) + 3600 * c(5, 7, 10, 14, 20, 23, 1, 0.5, 11, 13, 17, 19, 22, 2,
  3, 6)
d$zoned <- structure(d$time, tzone = "America/New_York")
d$written <- format(d$day)
new <- data.frame(x = c(-6, 0.1, 17), id = c(-5, 3, 70))

rows <- list()
add <- function(texts, ...) for (text in texts) rows[[text]] <<- list(call = text, ...)
calls <- function(...) add(c(...))
refused <- function(words, ...) add(c(...), refused = words)
differs <- function(why, ...) {
  pairs <- c(...)
  for (text in names(pairs)) add(text, differs = why, like = pairs[[text]])
}
# Each form with each of the values in place of its @.
each <- function(forms, values) {
  unlist(lapply(forms, function(form) sapply(values, gsub, pattern = "@", x = form, fixed = TRUE)),
         use.names = FALSE)
}
instead <- function(forms, likes, values) setNames(each(likes, values), each(forms, values))

# ---- Every function and operator, on every kind of column ----

ranked <- "ordered(g, c('low', 'mid', 'high'))"
factors <- c("f", "dose", "factor(g)", "o", ranked)
kinds <- c("x", "flag", "g", factors, "day", "(later - day)")
maths <- c(
  "abs", "sign", "round", "signif", "floor", "ceiling", "trunc", "exp", "expm1", "sin", "cos",
  "tan",
  "sinh", "cosh", "tanh", "atan", "asinh"
)
partial <- c("sqrt", "log", "log2", "log10", "log1p", "acosh", "asin", "acos", "atanh")
laws <- c("plogis", "pnorm", "qlogis", "qnorm")
tests <- c("is.na", "is.finite", "is.infinite", "as.logical")
casts <- c("I", "as.vector", "as.numeric", "as.double", "as.integer", "as.character", "as.Date")
of_text <- c("tolower", "toupper", "trimws", "nchar")
makers <- c("factor", "as.factor", "ordered", "as.ordered", "droplevels")
summaries <- c("mean", "median", "sd", "var", "IQR", "min", "max", "sum")

of <- function(functions) paste0(functions, "(@)")
summary_of <- function(functions) paste0("id + as.numeric(", functions, "(@, na.rm = TRUE))")
arithmetic <- c("@ + k", "@ - k", "@ * k", "@ / k", "@ ^ 2", "@ %% 2", "@ %/% 2", "-@", "+@")
calls(each(c(
  of(c(maths, partial, laws, tests, casts, of_text, makers)), summary_of(summaries), arithmetic,
  "id + length(@)", "id + as.numeric(quantile(@, 0.3, na.rm = TRUE))",
  "!@", "@ & arm == 1", "@ | arm == 1", "xor(@, arm)",
  "ifelse(@, id, k)", "ifelse(arm == 1, @, NA)", "pmin(@, @)", "pmax(@, @)", "cbind(@, id)",
  "seq(@, 9)", "paste(@)", "paste0(@, '_')", "substr(@, 1, 10)", "grepl('1|i|T', @)",
  "as.numeric(factor(@))", "as.numeric(as.factor(@))", "as.numeric(ordered(@))",
  "as.numeric(as.ordered(@))", "as.numeric(droplevels(@))", "relevel(@, 2)",
  "interaction(@, arm)", "as.numeric(interaction(arm, @))", "cut(@, 2, labels = FALSE)",
  "scale(@, scale = TRUE)", "poly(@, 1)", "ns(@, 1)", "bs(@, degree = 1)",
  "difftime(@, day, units = 'days')"
), kinds))
# These look among all of a column's rows, so they cannot predict.
add(each(c("@ %in% @[id < 3]", "id %in% c(@)"), kinds), pools = TRUE)
signs <- c("<", "<=", ">", ">=", "==", "!=")
calls(each(c(
  "x @ 1", "x @ k", "flag @ TRUE", "flag @ arm", "g @ 'low'", "g @ tolower(o)", "f @ 'low'",
  "dose @ 10", "dose @ '10'",
  "factor(g) @ 'low'", "o @ 'mid'", "'mid' @ o", "o @ g", paste(ranked, "@ 'mid'"),
  "ordered(g) @ 'low'",
  "ordered(k) @ 2", "ordered(k, 4:1) @ 2", "ordered(f) @ 'low'", "factor(o) @ 'mid'",
  "droplevels(o) @ 'mid'",
  paste("droplevels(o) @", ranked), "day @ '2020-02-05'", "day @ as.Date('2020-02-05')",
  "later - day @ 7",
  "difftime(later, day, units = 'weeks') @ 1",
  "difftime(later, day, units = 'weeks') @ day + 7 - day"
), signs))

# ---- Operators ----

calls(
  "x > 0 & arm == 1", "x > 0 | arm == 1 & id < 9", "!x > 0", "!flag | x > 1", "flag & x > 0",
  "!(g %in% c('low', 'high'))", "!g %in% 'mid'", "id %in% 2:5", "id %in% 5:2",
  "k %in% c(min(k), max(k))", "x %in% NA", "arm %in% c('1')",
  "g %in% c('low', NA)", "digits %in% c(9, '10')", "dose %in% c(5, 20)", "o %in% c('low', 'fair')",
  "day %in% as.Date(c('2020-01-08', '2020-02-05'))", "factor(k / 10 + arm / 5) %in% 0.3",
  "factor(k / 10 + arm / 5) == 0.3", "-id %% 3", "2 * id %/% 4", "id %% 4 ^ 1 + 1", "x %% -0.5",
  "z %/% 0.1",
  "-2^arm", "k^-1", "1 + !flag", "flag + flag", "flag * x", "x^0 + x", "flag == T",
  "flag == 'TRUE'", "id > 3L",
  "is.na(x) | x > 1", "floor(x) + ceiling(x)", "abs(x) * sign(x) + trunc(x)",
  "plogis(x) + atan(x) + cos(pi * x)",
  "o > 'none'", paste(ranked, "> 'none'"), paste("o >", ranked),
  "ordered(relevel(factor(g), 'mid')) > 'mid'",
  "ordered(cut(id, c(0, 5, 10, 20))) > '(5,10]'",
  "factor(k, labels = c('d', 'c', 'b', 'a'), ordered = TRUE) > 'c'",
  "factor(o, labels = c('c', 'b', 'a')) > 'b'", "cut(id, c(0, 5, 10, 20)) > '(5,10]'",
  "day > 18300", "digits > 5"
)

# ---- Subscripts ----

calls(
  "id - mean(id[arm == 1])", "id - mean(log(z)[arm == 1])", "id - mean(log(z)[g %in% 'low'])",
  "as.numeric(max(difftime(day, later, units = 'weeks')[k > 1]), units = 'days') + id"
)
refused(
  "counts from 1", "z > quantile(z)[2]", "cut(z, c(0, quantile(z)[2:4], 1000))",
  "cut(z, quantile(z)[-1])",
  "z > (2 * quantile(z))[2]", "c(10, 20, 30, 40, 50)[k]", "c(10, 20, 30, 40)[f]",
  "seq(0, 50, 10)[k]",
  "(2:9)[k]", "z - log(z)[1]", "as.Date(written) - as.Date(written)[1]", "z - mean(z[c(1, 2)])"
)
differs("patsy", "z - z[1]" = "z - z[2]", "z - mean(z[1:3])" = "z - mean(z[2:3])",
  "z - log(z)[0]" = "z - log(z)[1]")

# ---- Numbers ----

# R has no such function, so this is its definition, with the SI's k and e.
arrhenius <- function(celsius) 1.602176634e-19 / (1.380649e-23 * (celsius + 273.15))
calls("arrhenius(celsius = z)", each("arrhenius(@)", setdiff(kinds, "(later - day)")))

calls(
  paste0(c(maths, "sqrt", "log", "log2", "log10", "log1p", "asin", "acos", "atanh"),
    "(x = id / 20)"), "acosh(x = id)",
  paste0(laws, "(id / 20)"), paste0(partial[1:6], "(id)"), paste0(partial[7:9], "(id / 20)"),
  "log(z, 10)", "log(z, base = 2)", "floor(log(z, 10))", "log(z, 3)", "log(z, k + 1)",
  "floor(log(z, 8 + 2 * arm))",
  "round(x * 10)", "round(z, -1)", "round(z / 7, digits = 2)", "round(z / 7, 1.6)",
  "signif(z, 2)", "signif(x, 1)", "signif(x, digits = 2)", "signif(z, 0)", "signif(z, -1)",
  "signif(z / 7, 2.6)",
  "signif(z / 7, 30)", "signif(k - 1, 1)", "xor(x = flag, y = x > 0)",
  "pmin(x, 0, arm)", "pmax(x, 0, na.rm = TRUE)", "pmin(x, k, na.rm = TRUE)",
  "pmin(x, NA, na.rm = FALSE)",
  "pmin(later, as.Date('2020-03-01'))", "pmax(later, day, na.rm = TRUE)", "pmin(day, 18300)",
  "ifelse(is.na(x), -1, x)", "ifelse(test = flag, yes = x, no = k)", "ifelse(x > 0, log(x), 0)",
  "ifelse(g == 'low', 'one', 'two')", "ifelse(flag, x > 0, FALSE)", "ifelse(flag, k / 2, 'none')",
  "ifelse(flag, 1, 'none') == '1'", "ifelse(z > 0, z, 'none')", "ifelse(z > median(z), k / 2, g)",
  "ifelse(flag, as.character(f), 'none')", "ifelse(flag, later, day)",
  "as.integer(x * 3)", "id + as.integer(2.7)", "id - as.integer(mean(z))", "id + as.numeric('5')",
  "as.numeric(digits)", "as.numeric(as.character(dose))", "as.numeric(as.vector(dose))",
  "as.logical(id %% 2)",
  paste0(c(tests[-3], casts[-7]), "(x = x)"), "is.infinite(x = 1 / arm)", "is.finite(1 / arm)",
  "is.infinite(1 / arm)",
  "k %in% c(1, c(2, 9))", "k %in% c(TRUE, 3)", "k %in% c(a = 1)",
  "id %in% seq(5)", "id %in% seq(9, 3)", "id %in% seq(1, 10, 3)",
  "id %in% seq(from = 2, to = 9, by = 2)",
  "id %in% seq(5, by = -2)", "id %in% seq(5, by = 2)", "id %in% seq(1, 9, -1)",
  "id %in% seq(1, 9, 0)",
  "(k / 10) %in% seq(0, 0.3, 0.1)"
)
refused("is not known", "id %in% seq(1, 9, length.out = 3)", "pnorm(q = x)", "plogis(x, scale = 2)",
  "k %in% c(a = 1)")
refused("too many", "pnorm(x, 1)")
refused("single numbers", "seq(id)")
refused("one number", "round(z / 7, k)", "signif(z / 7, k)")
differs("patsy", "round(z / 7, ndigits = 1)" = "round(z / 7, 1)",
  "round(x, 1)" = "round(10 * x) / 10",
        "id & 4" = "bitwAnd(id, 4)", "id | 1" = "bitwOr(id, 1)")

# ---- Summaries ----

calls(
  paste0("id - ", c(summaries[1:5], "length"), "(x = z)"), paste0("id - ", summaries, "(z)"),
  paste0("id - ", summaries, "(x, na.rm = FALSE)"),
  paste0("id - ", c("median", "sd", "IQR"), "(x, TRUE)"),
  "id - mean(z, 0.2)", "id - mean(z, trim = 0.1)", "id - mean(x, 0.1, TRUE)", "id - var(x, TRUE)",
  "id / max(id, 100) + min(id)", "id - min(z, k, -1)", "id - sum(k, arm)", "id - sum(z[z < 0])",
  "id - max(z[z < 0], 3)", "id > median(id)", "(id - mean(id)) / sd(id)", "day - min(day)",
  "day > median(day)",
  "id - quantile(x = z, probs = 0.9, names = FALSE)", "id - quantile(x, 0.1, TRUE, FALSE)",
  "id - quantile(x, 0.1, FALSE)",
  "cut(z, quantile(z), include.lowest = TRUE)",
  "cut(id, quantile(id, seq(0, 1, 0.2)), labels = FALSE)",
  "id - quantile(z, 2)", "id + length(cbind(x, z))"
)
refused("is not known", "id - quantile(z, 0.3, type = 1)", "id - IQR(z, type = 6)")
refused("too many", "id - var(z, id)")
refused("trim must be", "id - mean(z, 0.5)")
differs("skips", instead("id - @(x)", "id - @(x, na.rm = TRUE)", summaries))

# ---- Factors ----

calls(
  paste0(makers, "(x = f)"), "factor(g, c('mid', 'low', 'high'))", "factor(k, levels = 4:1)",
  "factor(k, levels = c('2', '1', '4', '3'))",
  "as.numeric(factor(x > 0, levels = c(TRUE, NA, FALSE)))",
  "factor(g, levels = c('low', 'low', 'mid', 'high'))", "factor(g, ordered = TRUE)",
  "factor(o, ordered = FALSE)",
  paste0("factor(", ranked, ", ordered = FALSE)"), "ordered(k, levels = 4:1)",
  "as.factor(k, levels = 4:1)",
  "as.ordered(k, levels = 4:1)", "factor(k / 10 + arm / 5)", "as.factor(k / 10 + arm / 5)",
  "factor(k / 3)",
  "as.numeric(factor(k / 10 + arm / 5))", "factor(k / 10 + arm / 5, levels = 1:6 / 10)",
  "factor(x = arm, levels = 1:0, labels = c('yes', 'no'))", "factor(k, 1:4, c('a', 'b', 'a', 'c'))",
  "factor(f, labels = c('a', 'b', 'c'))", "factor(factor(k, 4:1), labels = c('a', 'b', 'c', 'd'))",
  "factor(arm, labels = c('b', 'a'), ordered = TRUE)", "ordered(arm, 1:0, c('b', 'a'))",
  "ordered(arm, labels = c('b', 'a'))", "as.numeric(factor(arm, labels = c(7, 3)))",
  "as.numeric(factor(g, levels = c('low', 'fair', 'mid', 'high')))",
  "as.numeric(droplevels(factor(g, levels = c('low', 'fair', 'mid', 'high'))))",
  "as.numeric(factor(factor(g, levels = c('low', 'fair', 'mid', 'high'))))",
  "as.numeric(droplevels(cut(id, c(0, 3, 3.5, 20))))",
  "relevel(x = f, ref = 'high')", "relevel(f, 3)", "relevel(factor(f), 3)",
  "droplevels(relevel(f, 3))",
  "relevel(factor(k + 1), 2)", "relevel(factor(k + 1), '3')", "relevel(factor(k), -1)",
  "relevel(factor(k), 9)",
  "relevel(relevel(factor(k), '2'), '3')", "factor(relevel(factor(k), '3'), levels = 1:4)",
  "relevel(factor(flag), 'TRUE')",
  "as.numeric(relevel(f, 'high'))", "as.numeric(relevel(f, 'none'))", "relevel(f, 'other')",
  "interaction(g, arm, sep = '_')", "interaction(f, arm, flag)", "as.numeric(interaction(k, g))",
  "as.numeric(interaction(k, g, drop = TRUE))", "interaction(k, g, drop = TRUE)",
  "as.numeric(interaction(ifelse(k == 1, NA, arm), k))",
  "as.numeric(droplevels(interaction(k, f)))", each("C(@)", factors[1:3])
)
refused("unknown level", "factor(k, levels = 1:3)", "is.na(factor(k, levels = 1:3))",
  "factor(k, levels = 1:3) == 2")
refused("to put first", "relevel(factor(flag), TRUE)", "relevel(f, 2)")
refused("is not known", "factor(k, exclude = 1)", "droplevels(f, exclude = 'low')",
  "interaction(g, arm, lex.order = TRUE)")
refused("to be labelled", "factor(k, labels = 'L')")
differs(
  "patsy", "C(data = k, contrast = Poly, levels = 4:1)" = "ordered(k, 4:1)",
  "C(k, Treatment, 4:1)" = "factor(k, 4:1)",
  instead("C(@)", "factor(@, ordered = FALSE)", setdiff(kinds, factors[1:3]))
)

calls(
  "cut(x, c(-1, 0, 1))", "cut(x = z, breaks = 3)", "cut(id, 4)", "cut(id, 2.5)",
  "cut(id, 1, labels = FALSE)", "cut(x, c(1, -Inf, 20, 0))",
  "cut(id, c(0, 8, NA, 16))", "cut(id, c(0, 8, 8, 16))", "cut(id, c(0, 8, 16), c('b', 'a'))",
  "cut(id, c(0, 4, 8, 16), labels = c('b', 'a', 'b'))",
  "cut(id, c(1, 8, 16), NULL, TRUE, FALSE, 2)", "cut(id, c(1, 8, 16), include.lowest = TRUE)",
  "cut(id, seq(0, 20, by = 5), right = FALSE)",
  "cut(z, c(0, 1.23456, 1000), dig.lab = 5)", "cut(z, c(0, 2, 2.0001, 1000))",
  "cut(x, -c(5, 0, -20))", "as.numeric(cut(id, c(0, 3, 3.5, 20)))",
  "ordered(cut(id, 3))",
  each(c("cut(day, @)", "cut(later, @, right = TRUE)", "cut(day, @, include.lowest = TRUE)",
    "cut(day, @, labels = c('b', 'a'))", "cut(id, @)"),
       "as.Date(c('2020-01-08', '2020-02-05', '2020-04-22'))"),
  "cut(day, 3, labels = FALSE)", "cut(day, c(18000, 18300, 19000))"
)
refused("is not known", "cut(id, 3, ordered_result = TRUE)")
differs("labels", "cut(x, c(-Inf, 0, Inf))" = "cut(x, c(-Inf, 0, Inf), c('(-Inf,0]', '(0,Inf]'))")
refused("the breaks must be", "cut(day, 'month')")

# ---- Text ----

calls(
  paste0(of_text, "(x = words)"), "trimws(words, 'left')", "trimws(words, which = 'right')",
  "g == tolower('LOW')",
  "substr(x = words, start = 2, stop = 4)", "substr(words, 0, 2)", "nchar(substr(words, 1, k - 3))",
  "substr(words, 1.9, 3.9)",
  "substr(words, nchar(words) - 1, nchar(words))", "as.numeric(substr(written, 6, 7))",
  "nchar(paste0(k, id))",
  "paste(k, z)", "paste(k, 'a', arm, sep = '')", "paste(k > 2, day)", "as.character(round(x))",
  "as.character(z / 3)",
  "grepl(pattern = 'left', x = words)", "grepl('A', words, TRUE)",
  "grepl('ab', words, ignore.case = TRUE)",
  "grepl('a.b', words, fixed = TRUE)", "grepl('a.b', words, FALSE, FALSE, TRUE)",
  "grepl('a.b', words, FALSE, TRUE)",
  "grepl('A', words, ignore.case = TRUE, fixed = TRUE)", "grepl('(?<!c)left', words, perl = TRUE)",
  each(c("grepl('@', words)", "grepl('@', words, perl = TRUE)"), c(
    "^[[:alpha:]]+$", "^[[:alnum:]]+$", "^[[:upper:]]", "^[[:lower:]]+$", "[[:punct:]]",
    "[[:space:]]", "[[:blank:]]",
    "[^[:digit:]]1", "^[[:xdigit:]]+$", "^\\\\w+$", "\\\\d{2}", "[+.]", "^(a|l)"
  )),
  "grepl('\\\\<left\\\\>', words)"
)
refused("is not known", "paste0(k, arm, sep = '_')", "paste(k, collapse = '')",
  "nchar(words, type = 'bytes')")
refused("single values", "paste(k, c('a', 'b'))")
refused("class of characters", "grepl('^[[:graph:]]+$', words)")
differs("in full", "as.character(z * 100)" = "sprintf('%.15g', z * 100)")

# ---- Dates ----

weeks <- "difftime(later, day, units = 'weeks')"
calls(
  "as.Date(x = written)", "as.Date(factor(written))", "as.Date(time)", "as.Date(zoned)",
  "as.Date(written, '%Y-%m-%d')",
  "as.Date(paste0(id, '/03/21'), format = '%d/%m/%y')", "as.Date(id, origin = '2020-01-01')",
  "as.Date(id, '2020-01-01')",
  "as.Date(written, '%Y-%m-%d', '1900-01-01')", "as.Date(written) > '2020-03-01'",
  "as.numeric(later - as.Date(written))",
  "day + (later - day)", "day + later", "id - day",
  "difftime(later, day)", "factor(difftime(later, day))",
  "difftime(time1 = later, time2 = written, tz = 'UTC')", "difftime(later, day, 'days')",
  "difftime(later, day, units = 'auto')", "difftime(later, day, 'GMT', 'weeks')",
  "difftime(later, day, units = 'w')",
  each(c("difftime(time, day, units = '@')", "as.numeric(later - day, units = '@')",
    "as.numeric(difftime(time, day), units = '@')",
         paste0("as.numeric(", weeks, ", units = '@')")), c("secs", "mins", "hours", "days",
         "weeks", "months")),
  "floor(difftime(time, day, units = 'hours'))", "as.double(later - day, units = 'weeks')",
  "as.numeric(id, units = 'days')",
  each(c(
    "as.numeric(@)", "as.integer(@)", "round(@)", "log(as.numeric(@))", "day + @",
    "@ - mean(@, na.rm = TRUE)", "@ + (later - day)",
    "pmin(@, day - as.Date('2020-01-01'))", "as.numeric(2 * @ + 1, units = 'days')",
    "as.numeric(abs(-@), units = 'days')", "as.numeric(floor(@), units = 'days')",
    "later - day > median(@, na.rm = TRUE)",
    "id + as.numeric(max(@, na.rm = TRUE), units = 'days')", "ifelse(arm == 1, @, later - day)"
  ), weeks),
  "as.numeric((later - day) / 2, units = 'weeks')"
)
refused("smaller unit", "difftime(time, day)", "difftime(pmin(later, as.Date('2020-04-22')), day)")
refused("third argument", "difftime(later, day, 'weeks')",
  "difftime(written, day, tz = 'Asia/Tokyo')")
refused("difference of dates", "as.numeric(id, units = 'weeks')")
differs(
  "days",
  instead("@ / (later - day)", "as.numeric(@, units = 'days') / as.numeric(later - day)", weeks),
  "as.numeric(time)" = "as.numeric(time) / 86400",
  "as.numeric(time + 1)" = "as.numeric(time) / 86400 + 1",
  "as.numeric(time - as.Date(time))" = "as.numeric(time) %% 86400 / 86400",
  "as.Date(z, origin = '2020-01-01')" = "as.Date(floor(z), origin = '2020-01-01')",
  "as.Date(substr(written, 1, 7), '%Y-%m')" = "as.Date(paste0(substr(written, 1, 7), '-01'))"
)

# ---- Scales and bases ----

calls(
  "scale(x = z, center = 10, scale = 2)", "scale(z, 1)", "scale(z, center = 1, scale = 2)",
  "scale(z, 0)", "scale(z, 5)", "scale(z, 0, 1)",
  "scale(z, FALSE)", "scale(z, center = FALSE)", "scale(z, TRUE, TRUE)", "scale(z, T, F)",
  "scale(x, scale = FALSE)",
  "scale(z, median(z), IQR(z))", "scale(cbind(z, id), c(1, 2), c(3, 4))", "scale(z, c(1, 2))",
  "id + scale(5)"
)
by_n <- "sqrt(mean((z - mean(z))^2))"
differs(
  "patsy", "scale(z)" = paste("scale(z, TRUE,", by_n, ")"),
  "scale(z, center = False)" = paste("z /", by_n),
  "scale(z, rescale = False)" = "z - mean(z)", "scale(z, ddof = 1)" = "scale(z)",
  "scale(z, True, True, 1)" = "scale(z)",
  "bs(id, df = 5, include_intercept = True, lower_bound = 0, upper_bound = 20)" =
    "bs(id, df = 5, intercept = TRUE, Boundary.knots = c(0, 20))",
  "bs(id, 4, None, 3, False, 0, 20)" = "bs(id, 4, Boundary.knots = c(0, 20))"
)
add(beyond = TRUE, c(
  "poly(id, 4)", "poly(x = id, degree = 2, raw = TRUE)", "ns(x)", "ns(x, 4)",
  "ns(x = x, knots = c(-1, 0.5))",
  "ns(id, df = 3, intercept = TRUE)", "ns(x, 3, Boundary.knots = c(-1, 1))",
  "ns(id, NULL, 8, TRUE, c(0, 20))",
  "bs(x)", "bs(x, df = 6)", "bs(x = id, degree = 1, knots = 12)", "bs(x, 5, intercept = TRUE)",
  "bs(id, NULL, 8, 2, TRUE)",
  "bs(x, df = 4, Boundary.knots = c(-1, 1))", "bs(id, df = 2, knots = 8)"
))
calls("poly(id, 2, TRUE)", "poly(arm, 2)", "poly(id, 0)")
refused("is not known", "poly(id, 2, simple = TRUE)")
refused("whole number", "ns(id, 2.5)", "bs(id, 4.5)")
refused("df is too small", "bs(id, 2)")

# ---- The cells above in which we do not follow R ----

span <- "(later - day)"
refused("must be numbers", each(c(of(tests[2:3]), "pmin(@, @)", "pmax(@, @)", "cbind(@, id)"), "g"))
refused(
  "is a factor",
  each(c(of(tests[2:3]), summary_of("IQR"), "pmin(@, @)", "pmax(@, @)", "cbind(@, id)"), factors),
  each(summary_of(c("min", "max")), c("o", ranked)), "poly(dose, 1)"
)
refused("is dates", each(c(of(c("round", "trunc", laws[1:2], "as.logical")), "cbind(@, id)",
  "id %in% c(@)"), "day"))
refused("as.character", "nchar(day)", each("ifelse(arm == 1, @, NA)", c("factor(g)", ranked)), "k %in% c(dose, 1)")
refused("factor of numbers", each(of(casts[3:5]), "dose"))
refused("different levels", each(paste("droplevels(o) @", ranked), signs[1:4]))
refused("no order", "ordered(relevel(factor(g), 'mid')) > 'mid'")

# A difference of dates is a number of days, a date is one since 1970, and a truth is 0 or 1.
of_days <- c(
  of(c(maths[-(1:7)], partial[1:6])), arithmetic[5:7], "@ & arm == 1", "@ | arm == 1", "!@",
  "xor(@, arm)",
  "ifelse(@, id, k)", "cut(@, 2, labels = FALSE)"
)
differs(
  "days", instead(of_days, gsub("@", "as.numeric(@)", of_days), span),
  "as.Date(x)" = "as.Date(floor(x), origin = '1970-01-01')",
  "cut(flag, 2, labels = FALSE)" = "cut(1 * flag, 2, labels = FALSE)",
  instead(c("id + as.numeric(quantile(@, 0.3, na.rm = TRUE))"), "id + quantile(as.numeric(@), 0.3)",
    "day")
)
# A missing value stays missing, and does not keep the other rows from having a result.
with_gaps <- setdiff(kinds, c("dose", "day"))
differs(
  "missing",
  instead(c("paste(@)", "paste0(@, '_')"), c("as.character(@)",
    "ifelse(is.na(@), NA, paste0(@, '_'))"), with_gaps),
  instead("poly(@, 1)", "replace(as.numeric(@), !is.na(@), poly(na.omit(as.numeric(@)), 1))", c("x",
    "flag", span)),
  "x^0" = "0 * x + 1"
)
# A plain column serves where R asks for a factor, and a factor's labels where it asks for values.
as_factors <- c("droplevels(@)", "as.numeric(droplevels(@))", "relevel(@, 2)")
of_truths <- c("as.logical(@)", "!@", "@ & arm == 1", "@ | arm == 1", "xor(@, arm)",
  "ifelse(@, id, k)")
differs(
  "labels", instead(as_factors, gsub("@", "factor(@)", as_factors), setdiff(kinds, factors)),
  instead("nchar(@)", "nchar(as.character(@))", factors),
  instead(of_truths, gsub("@", "as.numeric(as.character(@))", of_truths), "dose"),
  "digits > 5" = "as.numeric(digits) > 5", "log(digits)" = "log(as.numeric(digits))",
  instead("interaction(@, arm)",
    "interaction(factor(@, labels = paste(sort(unique(@)), 'days 00:00:00')), arm)", span),
  "ordered(k) > 2.5" = "k > 2.5",
  instead("ifelse(arm == 1, @, NA)", "ifelse(arm == 1, as.character(@), NA)", c("f", "o")),
  "ifelse(arm == 1, dose, NA)" = "ifelse(arm == 1, as.numeric(as.character(dose)), NA)",
  instead(c("dose @ 10", "dose @ '10'"), rep("as.numeric(as.character(dose)) @ 10", 2), signs[1:4])
)
# patsy codes an ordered column of the data as it does any other.
differs(
  "patsy",
  instead(of(c("I", "factor", "as.factor", "droplevels")), rep("factor(@, ordered = FALSE)", 4),
    "o"),
  "relevel(o, 3)" = "relevel(factor(o, levels(o), ordered = FALSE), 3)"
)

source("spellings_answers.R")
