# Runs each call on panel.csv, and records in commands.json what R prints for x. Run from this folder:
#   Rscript commands.R
suppressMessages(for (name in c("dplyr", "lfe", "fixest", "estimatr", "sandwich", "lmtest")) library(name, character.only = TRUE))

d <- read.csv("panel.csv")
d <- d[d$kept == 1 & (d$unit > 2 | d$year == 2), ]
d$z[d$unit == 9] <- NA
calls <- readLines("commands.txt")
figures <- lapply(calls, function(call) {
  fit <- suppressWarnings(suppressMessages(eval(parse(text = call), new.env())))
  table <- if (is.matrix(fit)) fit else if (inherits(fit, "fixest")) coeftable(fit) else coef(summary(fit))
  row <- table[intersect(c("x", "fit_x", "`x(fit)`"), rownames(table)), ]
  list(command = call, n_obs = nobs(fit), estimate = row[[1]], std_error = row[[2]], p_value = row[[4]])
})
jsonlite::write_json(figures, "commands.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
