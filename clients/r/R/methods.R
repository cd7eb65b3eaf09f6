# The usual methods of a fitted model.

print.gstar <- function(x, ...) {
  cat(attr(x, "printout"))
  invisible(x)
}

main_table <- function(x) {
  switch(x$analysis,
    "regression" = "coefficients",
    "effective-clusters" = "effective_clusters",
    "diagnostics" = "summary",
    "placebo" = "rejection_rates",
    "power" = "designs",
    "report" = "methods",
    "table" = "estimates",
    "tests"
  )
}

chosen_table <- function(x, table) {
  if (is.null(table)) table <- main_table(x)
  if (!(rlang::is_string(table) && is.data.frame(x[[table]]))) {
    refuse("`table` must be one of ", toString(names(Filter(is.data.frame, unclass(x)))), ".")
  }
  x[[table]]
}

as.data.frame.gstar <- function(x, row.names = NULL, optional = FALSE, table = NULL, ...) {
  as.data.frame(chosen_table(x, table), row.names = row.names, optional = optional)
}

check_level <- function(x, level) {
  if (!is.null(level) && !isTRUE(all.equal(level, x$settings[["confidence"]]))) {
    refuse("This result has no intervals of that level; run the analysis with `confidence = ", level, "`.")
  }
}

tidy.gstar <- function(x, table = NULL, conf.level = NULL, exponentiate = FALSE, ...) {
  check_level(x, conf.level)
  if (exponentiate) refuse("`exponentiate` is not supported; take exp() of the estimates and the intervals' ends.")
  rows <- chosen_table(x, table)
  names(rows) <- gsub("_", ".", sub("^hypothesis$", "term", names(rows)), fixed = TRUE)
  rows
}

glance.gstar <- function(x, ...) {
  figures <- c(x[["fit"]], x[["recommendation"]][c("method", "reliability")])
  figures <- Filter(function(value) length(value) == 1 && !is.na(value), figures)
  counts <- list(nobs = x$n_obs, nclusters = if (length(x$n_clusters)) min(x$n_clusters) else NA_integer_)
  row <- data.frame(c(counts, figures, vcov_type = x$settings[["vcov"]]))
  stats::setNames(row, chartr("_", ".", names(row)))
}

summary.gstar <- function(object, ...) {
  table <- if (is.null(object[["coefficients"]])) main_table(object) else "coefficients"
  rows <- object[[table]]
  figures <- NULL
  if (all(c("estimate", "std_error", "p_value") %in% names(rows))) {
    figures <- as.matrix(rows[c("estimate", "std_error", "statistic", "p_value")])
    dimnames(figures) <- list(row_labels(rows), c("Estimate", "Std. Error", "t value", "Pr(>|t|)"))
  }
  summary <- list(coefficients = figures, glance = glance.gstar(object), warnings = object$warnings)
  structure(summary, printout = attr(object, "printout"), class = "summary.gstar")
}

print.summary.gstar <- print.gstar

row_labels <- function(rows) {
  telling <- Filter(function(column) length(unique(column)) > 1, rows[intersect(c("model", "method"), names(rows))])
  name <- rows[intersect(c("term", "hypothesis"), names(rows))[1]]
  do.call(paste, c(unname(telling), if (!length(telling) || length(unique(name[[1]])) > 1) unname(name), sep = ": "))
}

# The rows of a table that each estimate one number, named by their term or hypothesis.
estimates_in <- function(x, table, column) {
  rows <- x[[table]]
  if (is.null(rows[[column]]) || x$analysis == "table") {
    refuse("A result of ", x$analysis, " has no such figures; see tidy().")
  }
  if (!is.null(rows[["df_num"]])) rows <- rows[is.na(rows$df_num) | rows$df_num == 1, ]
  rows$name <- if (is.null(rows[["term"]])) rows$hypothesis else rows$term
  rows[!duplicated(rows$name), ]
}

coef.gstar <- function(object, ...) {
  table <- if (is.null(object[["coefficients"]])) main_table(object) else "coefficients"
  rows <- estimates_in(object, table, "estimate")
  stats::setNames(rows$estimate, rows$name)
}

confint.gstar <- function(object, parm, level = NULL, ...) {
  check_level(object, level)
  if (object$analysis == "report") object$methods <- object$methods[object$methods$recommended, ]
  rows <- estimates_in(object, main_table(object), "conf_low")
  if (any(vapply(rows[["confidence_set"]], NROW, 0L) > 1)) {
    warning("A confidence set has several pieces, and these are its outer ends; see `confidence_set`.", call. = FALSE)
  }
  miss <- 1 - object$settings$confidence
  shares <- switch(toString(object$settings[["tail"]]),
    upper = c(miss, 1),
    lower = c(0, 1 - miss),
    c(miss / 2, 1 - miss / 2)
  )
  ends <- cbind(rows$conf_low, rows$conf_high)
  dimnames(ends) <- list(rows$name, paste(signif(100 * shares, 6), "%"))
  if (missing(parm)) ends else ends[parm, , drop = FALSE]
}

vcov.gstar <- function(object, ...) {
  if (is.null(object[["vcov"]])) {
    refuse("Only a regression has a variance matrix, and not with max_se, young, hansen or return_vcov = FALSE.")
  }
  # A package that was given the result itself pairs the matrix with coef(), whose names are the same.
  is_from_a_package <- isNamespace(caller <- topenv(parent.frame())) && !identical(caller, topenv(environment()))
  if (!is.null(attr(object, "unmatched")) && !is_from_a_package) caution("names_differ", attr(object, "unmatched"))
  object[["vcov"]]
}

nobs.gstar <- function(object, ...) {
  object$n_obs
}

# Packages that test from coef() and vcov() take their degrees of freedom from here, or else use the normal.
df.residual.gstar <- function(object, ...) {
  rows <- object[["coefficients"]]
  df <- unique(rows$df[!is.na(rows$p_value)])
  if (length(df) != 1) refuse("This result has no single number of degrees of freedom; see tidy().")
  if (is.na(df)) Inf else df
}
