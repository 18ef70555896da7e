# Writes the Stata and SAS files that the tests read. Run it in this folder.
library(haven)
d <- data.frame(
  y = c(1.2, 0, 3.5, tagged_na("a"), 2.25, 7),
  site = c("north", "S\u00fcd", "north", "S\u00fcd", "north", ""),
  day = as.Date("2020-01-01") + 0:5
)
write_xpt(transform(d, y = replace(y, 4, tagged_na("A"))), "typed.xpt", version = 5)
write_xpt(data.frame(y = 1:4, flag = c("Not done", "", "", "")), "blanks.xpt", version = 5)
d$arm <- labelled(c(1, 2, 2, 1, 3, tagged_na("a")), c(low = 1, high = 2, high = 3, refused = tagged_na("a")))
d$age <- labelled(c(20, 89, 33, 98, 41, 50), c("89 or older" = 89, DK = 98))
d$school <- labelled(c(0, 12, 16, 8, 9, 12), c("no schooling" = 0))
d$lead <- labelled(c(0.5, 1.25, tagged_na("b"), tagged_na("c"), 2, 3), c("<0.2" = tagged_na("b"), lost = tagged_na("c")))
write_dta(d, "typed.dta")
