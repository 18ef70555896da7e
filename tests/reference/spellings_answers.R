# Computes and writes R's answer for each row. spellings.R runs it.

value <- function(text) suppressMessages(suppressWarnings(eval(parse(text = text), d)))
as_rows <- function(m) unname(matrix(as.numeric(m), NROW(m)))
answer <- function(text) {
  found <- tryCatch(value(text), error = function(error) NULL)
  if (NROW(found) != nrow(d) || all(is.na(found))) return(NULL)
  if (!is.factor(found) && !is.character(found) && !is.logical(found)) {
    numbers <- if (NCOL(found) == 1) as.numeric(found) else as_rows(found)
    if (any(is.nan(numbers) | is.infinite(numbers))) return(list(undefined = TRUE))
    return(list(numbers = numbers))
  }
  found <- factor(found)
  list(levels = I(levels(found)), codes = as.integer(found) - 1, ordered = is.ordered(found))
}
answered <- function(row) {
  row$r <- answer(row$call)
  if (isTRUE(row[["r"]]$undefined)) row$refused <- "infinite or undefined"
  if (!is.null(row$like)) row$ours <- answer(row$like)
  if (isTRUE(row$beyond)) {
    at <- new[[if (grepl("id", row$call)) "id" else "x"]]
    row$beyond <- as_rows(suppressWarnings(predict(value(row$call), at)))
  }
  row
}
json <- function(x) jsonlite::toJSON(x, digits = I(13), na = "null", auto_unbox = TRUE)
column <- function(x) {
  list(class = class(x)[1], values = if (is.object(x)) as.character(x) else x,
    levels = I(as.character(levels(x))))
}
writeLines(c(
  paste0('{"data":', json(lapply(d, column)), ","),
  paste0('"new":', json(as.list(new)), ',"rows":['),
  paste(sapply(rows, function(row) json(answered(row))), collapse = ",\n"), "]}"
), "spellings.json")
