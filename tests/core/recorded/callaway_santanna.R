# Writes cohorts.csv, a simulated panel, and callaway_santanna.json, what the package did makes of it.
# Run in this folder with did 2.5.1 and DRDID 1.3.0: Rscript callaway_santanna.R
set.seed(1)
units <- data.frame(unit = 1:96, state = rep(1:24, 4), trait = round(rnorm(96), 3), size = round(runif(96, 1, 3), 2))
units$cohort <- c(3, 4, 6, 0)[(units$state + (units$unit > 84)) %% 4 + 1]
units$trait <- units$trait + 0.4 * (units$cohort > 0)
panel <- merge(units, data.frame(period = 1:6))
panel$x <- round(rnorm(nrow(panel)), 3)
panel$w <- round(runif(nrow(panel), 0.5, 2), 2)
panel$kept <- as.integer(runif(nrow(panel)) < 0.9)
effect <- (panel$cohort > 0 & panel$period >= panel$cohort) * (panel$period - 0.5 * panel$cohort + panel$trait)
panel$y <- round(effect + panel$unit %% 3 + 0.3 * panel$trait^2 * panel$period + panel$x + rnorm(nrow(panel)), 3)
panel$row <- seq_len(nrow(panel))
write.csv(panel, "cohorts.csv", row.names = FALSE, quote = FALSE)

cases <- expand.grid(
  layout = c("panel", "gaps", "cross_sections"), method = c("dr", "ipw", "reg"), variant = 1:3,
  stringsAsFactors = FALSE
)
figures <- function(layout, method, variant) {
  controls <- c("trait", "trait + x", "1")[variant]
  comparison <- c("nevertreated", "notyettreated", "notyettreated")[variant]
  weights <- c("", "size", "")[variant]
  anticipation <- c(0, 0, 1)[variant]
  cells <- did::att_gt(
    "y", "period", if (layout == "cross_sections") "row" else "unit", "cohort",
    xformla = as.formula(paste("~", controls)), data = if (layout == "panel") panel else panel[panel$kept == 1, ],
    panel = layout != "cross_sections", allow_unbalanced_panel = layout == "gaps", control_group = comparison,
    anticipation = anticipation, weightsname = if (nzchar(weights)) weights, est_method = method,
    base_period = "universal", bstrap = FALSE, cband = FALSE
  )
  simple <- did::aggte(cells, "simple", bstrap = FALSE, cband = FALSE)
  dynamic <- did::aggte(cells, "dynamic", bstrap = FALSE, cband = FALSE)
  group <- did::aggte(cells, "group", bstrap = FALSE, cband = FALSE)
  shown <- dynamic$egt != -1 - anticipation
  numbers <- function(values) paste0("[", paste(signif(values, 11), collapse = ", "), "]")
  sprintf(
    paste0(
      '{"layout": "%s", "method": "%s", "controls": "%s", "comparison": "%s", "weights": "%s", "anticipation": %d,\n',
      ' "estimates": %s,\n "errors": %s}'
    ),
    layout, method, controls, comparison, weights, anticipation,
    numbers(c(simple$overall.att, dynamic$att.egt[shown], group$att.egt)),
    numbers(c(simple$overall.se, dynamic$se.egt[shown], group$se.egt))
  )
}
cases <- cases[cases$variant < 3 | cases$method == "dr", ]
writeLines(c("[", paste(do.call(mapply, c(figures, cases)), collapse = ",\n"), "]"), "callaway_santanna.json")
