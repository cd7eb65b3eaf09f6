# One picture for each kind of result, in base graphics.

plot.gstar <- function(x, table = NULL, ...) {
  if (is.null(table)) table <- switch(x$analysis, did = "event_times", diagnostics = "clusters", main_table(x))
  rows <- chosen_table(x, table)
  if (!nrow(rows)) refuse("The table '", table, "' is empty, so there is nothing to draw.")
  if (table == "event_times") {
    plot_event_times(rows, ...)
  } else if (table == "effective_clusters") {
    plot_points(rows$rho, rows$g_star, list(xlab = "Correlation within clusters", ylab = "Effective clusters"), ...)
  } else if (table == "clusters" && !is.null(rows[["partial_leverage"]])) {
    plot_points(rows$n_obs, rows$partial_leverage, list(xlab = "Rows in the cluster", ylab = "Partial leverage"), ...)
  } else if (table == "rejection_rates") {
    ends <- rows$rejection_rate + outer(rows$std_error, c(-2, 2))
    size <- 1 - x$settings$confidence
    labels <- paste(rows$method, "by", rows$level)
    plot_rows(labels, rows$rejection_rate, ends[, 1], ends[, 2], size, FALSE, "Rejection rate", ...)
  } else if (x$analysis == "power") {
    plot_power(x, ...)
  } else if (x$analysis == "audit" && table == "tests") {
    plot_audit(rows, 1 - x$settings$confidence, ...)
  } else if (x$analysis == "clustering-level") {
    plot_rows(paste(rows$finer, "against", rows$coarser), rows$p_value, NA, NA, 0.05, FALSE, "p-value", ...)
  } else if (is.null(rows[["conf_low"]])) {
    refuse("There is no plot of the table '", table, "'.")
  } else {
    plot_intervals(rows, ...)
  }
  invisible(x)
}

# The user's graphical arguments replace these defaults.
open_plot <- function(defaults, ...) {
  do.call(graphics::plot.default, utils::modifyList(c(defaults, las = 1, bty = "l"), list(...)))
}

plot_points <- function(x, y, labels, ...) {
  open_plot(c(list(x = x, y = y, pch = 19, ylim = range(0, y, finite = TRUE)), labels), ...)
}

plot_intervals <- function(rows, ...) {
  is_slope <- !is.na(rows$estimate) & !c(rows[["term"]], rows[["hypothesis"]]) %in% c("Intercept", "(Intercept)")
  if (any(is_slope)) rows <- rows[is_slope, ]
  marked <- if (is.null(rows[["recommended"]])) FALSE else rows$recommended
  plot_rows(row_labels(rows), rows$estimate, rows$conf_low, rows$conf_high, 0, marked, "Estimate and interval", ...)
}

margins_for <- function(labels) {
  width <- min(max(graphics::strwidth(labels, "inches")) + 0.4, graphics::par("fin")[1] / 2)
  replace(graphics::par("mai"), 2, width)
}

# An open end runs to the edge.
plot_rows <- function(labels, middle, low, high, reference, marked, title, ...) {
  places <- rev(seq_along(labels))
  before <- graphics::par(mai = margins_for(labels))
  on.exit(graphics::par(before))
  colours <- ifelse(marked, "#d9730d", "#1f62a8")
  limits <- list(xlim = range(middle, low, high, reference, finite = TRUE), ylim = range(places) + c(-0.5, 0.5))
  open_plot(c(list(x = middle, y = places, pch = 19, col = colours, yaxt = "n", xlab = title, ylab = ""), limits), ...)
  graphics::axis(2, places, labels, las = 1, tick = FALSE, gap.axis = -1)
  edges <- graphics::par("usr")
  graphics::segments(pmax(low, edges[1]), places, pmin(high, edges[2]), places, col = colours, lwd = 2)
  graphics::abline(v = reference, lty = 2, col = "grey50")
}

# Thick lines are the intervals, and thin ones the band that holds for all event times at once.
plot_event_times <- function(rows, ...) {
  limits <- range(rows[c("estimate", "conf_low", "conf_high", "band_low", "band_high")], 0, finite = TRUE)
  labels <- list(xlab = "Periods since treatment began", ylab = "Effect")
  open_plot(c(list(x = rows$event_time, y = rows$estimate, pch = 19, ylim = limits), labels), ...)
  graphics::segments(rows$event_time, rows$band_low, y1 = rows$band_high, col = "#1f62a8")
  graphics::segments(rows$event_time, rows$conf_low, y1 = rows$conf_high, col = "#1f62a8", lwd = 3)
  graphics::abline(h = 0, v = -0.5, lty = 2, col = "grey50")
}

# Open dots are printed p-values, and full ones recommended: orange where a result does not survive.
plot_audit <- function(rows, level, ...) {
  labels <- paste0("(", rows$model, ") ", rows$outcome, ": ", rows$term)
  figures <- rows[c("printed_p_value", "p_value")]
  before <- graphics::par(mai = margins_for(labels))
  on.exit(graphics::par(before))
  fails <- rows$survives %in% FALSE
  plot_rows(labels, rows$p_value, do.call(pmin, figures), do.call(pmax, figures), level, fails, "p-value", ...)
  graphics::points(rows$printed_p_value, rev(seq_along(labels)), pch = 21, bg = "white")
}

# A line for each design by formula, and dots for the simulated power of the test that a report would choose.
plot_power <- function(result, ...) {
  curve <- result$power_curve
  colours <- grDevices::hcl.colors(max(curve$design), "Dark 3")
  labels <- list(xlab = "Effect, in standard deviations", ylab = "Power")
  dots <- list(x = curve$effect, y = curve$simulated_power, pch = 20, col = colours[curve$design], ylim = 0:1)
  open_plot(c(dots, labels), ...)
  for (own in split(curve, curve$design)) graphics::lines(own$effect, own$power, col = colours[own$design[1]], lwd = 2)
  graphics::abline(h = result$settings$power, lty = 2, col = "grey50")
  names <- paste0("(", seq_along(colours), ") ", result$designs$n_clusters, " clusters")
  graphics::legend("bottomright", names, col = colours, lwd = 2, bty = "n")
}
