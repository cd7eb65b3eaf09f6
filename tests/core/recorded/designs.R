# Records in designs.json what fixest and estimatr answer on panel.csv. Run from this folder:
#   Rscript designs.R
library(fixest)
library(estimatr)

d <- subset(read.csv("panel.csv"), kept == 1)
d$cohort <- c(3, 4, 10000)[d$g %% 3 + 1]
d$treat <- d$g %% 2
figures_of <- function(table, ...) {
  list(term = rownames(table), estimate = unname(table[, 1]), std_error = unname(table[, 2]), ...)
}
exact <- function(formula, ...) feols(formula, d, fixef.tol = 1e-11, fixef.rm = "none", ...)
instrumented <- function(model) figures_of(coef(summary(model)), df = unname(model$df))
study <- exact(y ~ x + sunab(cohort, year) | unit + year, cluster = ~g, weights = ~w)

figures <- list(
  versions = sapply(c("fixest", "estimatr"), function(name) format(packageVersion(name)), simplify = FALSE),
  event_times = figures_of(coeftable(study)[-1, ]),
  overall = figures_of(aggregate(study, "att")),
  indicators = figures_of(coeftable(exact(y ~ i(year, treat, ref = 2) + l(x, 1) | g + year, cluster = ~g,
                                          panel.id = ~ unit + year))),
  driscoll_kraay = figures_of(coeftable(exact(y ~ x + z | unit, vcov = DK(2) ~ year))),
  instrumented = instrumented(iv_robust(y ~ grade + z | x + w + z, d, clusters = g)),
  instrumented_weighted = instrumented(iv_robust(y ~ grade + z | x + z, d, clusters = g, weights = w))
)
jsonlite::write_json(figures, "designs.json", digits = 12, pretty = TRUE)
